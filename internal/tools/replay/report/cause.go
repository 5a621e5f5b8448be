package report

// Cause is the likely reason for a difference.
type Cause string

// The causes of a reply's difference, and then those of a key's in the final data.
const (
	DataRefused    Cause = "starting_data"
	UnknownCommand Cause = "unknown_command"
	Refused        Cause = "refused"
	Replaced       Cause = "replaced_script"
	OtherRun       Cause = "other_run"
	WrongType      Cause = "wrong_type"
	NewError       Cause = "new_error"
	NoError        Cause = "no_error"
	OtherError     Cause = "other_error"
	OtherForm      Cause = "other_form"
	OtherOrder     Cause = "other_order"
	MissingData    Cause = "missing_data"
	ExtraData      Cause = "extra_data"
	OtherValue     Cause = "other_value"

	KeyMissing Cause = "key_missing"
	KeyExtra   Cause = "key_extra"
	KeyValue   Cause = "key_value"
	KeyTTL     Cause = "key_ttl"
)

var causeWords = map[Cause]string{
	DataRefused:    "The target did not take all of the starting data",
	UnknownCommand: "The target lacks the command",
	Refused:        "The target refuses the command, for its ACL, memory or state",
	Replaced:       "The replacement acts otherwise",
	OtherRun:       "The script acts otherwise in this luagate",
	WrongType:      "The key has another type",
	NewError:       "The command fails on the target",
	NoError:        "The command failed only when it was recorded",
	OtherError:     "The target gives another error",
	OtherForm:      "The same values come in another form",
	OtherOrder:     "The same items come in another order",
	MissingData:    "The target lacks data that was there",
	ExtraData:      "The target has data that was not there",
	OtherValue:     "The value is another, often because of the data at the start or an earlier difference",
	KeyMissing:     "Final data: the target lacks the key",
	KeyExtra:       "Final data: only the target has the key",
	KeyValue:       "Final data: the key has another value",
	KeyTTL:         "Final data: the key expires on only one server",
}

// Words returns the cause as a sentence without its full stop.
func (c Cause) Words() string { return causeWords[c] }

// CauseGroup counts the differences with one cause.
type CauseGroup struct {
	Cause Cause   `json:"cause"`
	Count int64   `json:"count"`
	First Example `json:"first"`
}

// ErrorGroup counts the errors of one command that begin with the same word.
type ErrorGroup struct {
	Command string  `json:"command"`
	Count   int64   `json:"count"`
	First   Example `json:"first"`
}
