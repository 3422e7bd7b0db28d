package api

// The routes of reasoning.
const (
	PathReasoning       = "/api/v1/reasoning"
	PathReasoningCancel = "/api/v1/reasoning/cancel"
	PathReasoningWhy    = "/api/v1/reasoning/why"
)
