package command

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/node"
	"github.com/stackrun/stackrun/stacks"
)

// fromEnvironment marks a flag that STACKRUN_<FLAG> can set.
const fromEnvironment = "environment"

func variable(flag string) string {
	return "STACKRUN_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// addFromEnvironment adds flags that can also come from the environment.
func addFromEnvironment(to, flags *pflag.FlagSet) {
	flags.VisitAll(func(f *pflag.Flag) {
		f.Annotations = map[string][]string{fromEnvironment: nil}
		f.Usage += " [$" + variable(f.Name) + "]"
	})
	to.AddFlagSet(flags)
}

// readEnvironment fills the flags that the command line left alone. A repeatable flag takes values separated by semicolons.
func readEnvironment(flags *pflag.FlagSet) error {
	var errs []error
	flags.VisitAll(func(f *pflag.Flag) {
		text := os.Getenv(variable(f.Name))
		if _, marked := f.Annotations[fromEnvironment]; !marked || f.Changed || text == "" {
			return
		}
		values := []string{text}
		if f.Value.Type() == "stringArray" {
			values = strings.Split(text, ";")
		}
		for _, value := range values {
			if err := flags.Set(f.Name, value); err != nil {
				errs = append(errs, fmt.Errorf("%s: %w", variable(f.Name), err))
			}
		}
	})
	return errors.Join(errs...)
}

func setFlag(flags *pflag.FlagSet, sets *[]string) {
	flags.StringArrayVar(sets, "set", nil, "override an option, as `LAYER.OPTION=VALUE`; repeatable")
}

// memberFlags are those of every command that runs a member.
type memberFlags struct {
	config node.Config
	sets   []string
}

func (m *memberFlags) add(to *pflag.FlagSet) {
	flags, c := pflag.NewFlagSet("member", pflag.ContinueOnError), &m.config
	flags.StringVar(&c.Name, "name", "", "the member's `NAME` (default: host and port)")
	flags.StringVar(&c.Listen, "listen", "", "its UDP address, `HOST:PORT` (default: a free port)")
	flags.StringVar(&c.Advertise, "advertise", "", "the `HOST:PORT` that others should use, where that differs")
	flags.StringSliceVar(&c.Peers, "peers", nil, "seeds, as `HOST:PORT,...`; one live seed is enough")
	flags.StringVar(&c.Group, "group", node.DefaultGroup, "a `NAME` that keeps groups on one network apart")
	flags.BoolVar(&c.NoOffload, "no-offload", false, "turn off UDP segmentation offload")
	setFlag(flags, &m.sets)
	addFromEnvironment(to, flags)
}

// load returns the stack, and the configuration of a member on it.
func (m *memberFlags) load(s *session, stack string) (*stacks.Descriptor, node.Config, error) {
	config := m.config
	config.Log = s.log()
	config.Peers = slices.DeleteFunc(config.Peers, func(peer string) bool { return strings.TrimSpace(peer) == "" })
	descriptor, err := stacks.Load(stack, m.sets...)
	return descriptor, config, err
}

func parseGuarantees(names []string) (core.Properties, error) {
	guarantees := make(core.Properties, len(names))
	for i, name := range names {
		var err error
		if guarantees[i], err = stacks.ParseGuarantee(name); err != nil {
			return nil, usageError{err}
		}
	}
	return guarantees, nil
}

func checkRange(flag string, value, low, high int) error {
	if value < low || value > high {
		return usagef("--%s must be from %d to %d, not %d", flag, low, high, value)
	}
	return nil
}
