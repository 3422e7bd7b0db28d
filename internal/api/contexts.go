package api

// ContextField, followed by a URL, names the part of an upload that holds that JSON-LD context.
const ContextField = "context:"
