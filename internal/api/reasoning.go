package api

// The routes of reasoning.
const (
	PathReasoning       = "/api/v1/reasoning"
	PathReasoningCancel = "/api/v1/reasoning/cancel"
)
