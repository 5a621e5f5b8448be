package cli

type inspectCommand struct{}
