package api

// PathValidate is the route that validates data against SHACL shapes.
const PathValidate = "/api/v1/validate"

// HeaderConforms is set on a validation report, to "true" or "false".
const HeaderConforms = "Triplemesh-Conforms"

// FormatTable, as the format of a validation report, asks for a table for people.
const FormatTable = "table"
