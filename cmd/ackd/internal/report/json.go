package report

import (
	"encoding/json"
	"io"
)

// WriteJSON writes r as one line of JSON.
func WriteJSON(w io.Writer, r *Report) error { return json.NewEncoder(w).Encode(r) }
