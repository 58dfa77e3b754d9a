// Package bench measures a stack with one process for each member, for `stackrun bench`.
package bench

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"time"

	"github.com/stackrun/stackrun/internal/udp"
)

// A Plan says what to measure.
type Plan struct {
	Stack string   `json:"stack"`
	Set   []string `json:"set,omitempty"`
	Nodes int      `json:"nodes"`
	// Sizes are taken in turn by each sender's casts.
	Sizes    []int         `json:"sizes"`
	Duration time.Duration `json:"duration"`
	Safe     bool          `json:"safe,omitempty"`
	// Rate, if set, limits each sender to that many casts a second, and latency is then measured under that load.
	Rate      int  `json:"rate,omitempty"`
	NoOffload bool `json:"no_offload,omitempty"`
	// Addresses are the members'. By default they are free ones on loopback.
	Addresses []string `json:"addresses,omitempty"`
	// Data is the folder of the members' folders.
	Data string `json:"data"`
	// Index says which member a process is.
	Index int `json:"index"`
}

// A Result is of a run in which each member got each cast, in order.
type Result struct {
	// DeliveredPerSecond is at the slowest member, while all send.
	DeliveredPerSecond float64 `json:"delivered_per_s"`
	// P50 and P99 are from a cast to its delivery at its sender, in microseconds.
	P50 float64 `json:"p50_us"`
	P99 float64 `json:"p99_us"`
	// ViewChanges counts those during the measurement, at the member that saw most.
	ViewChanges int `json:"view_changes"`
}

// A report is a member's answer to an order.
type report struct {
	Error     string          `json:"error,omitempty"`
	Latencies []time.Duration `json:"latencies,omitempty"`
	Rate      float64         `json:"rate,omitempty"`
	// Order is a hash of the order of all deliveries, if the stack promises one.
	Order       uint64 `json:"order,omitempty"`
	ViewChanges int    `json:"view_changes,omitempty"`
}

// An order follows the plan on a member's input.
type order string

const (
	measureLatency    order = "latency"
	measureThroughput order = "throughput"
)

type child struct {
	cmd     *exec.Cmd
	in      io.WriteCloser
	reports *json.Decoder
}

// Run starts the members with command, which must lead to [Serve], and measures.
func Run(ctx context.Context, plan Plan, command func(ctx context.Context, index int) *exec.Cmd) (*Result, error) {
	const slack = time.Minute
	ctx, cancel := context.WithTimeout(ctx, 2*plan.Duration+slack)
	defer cancel()
	var err error
	if plan.Addresses == nil {
		if plan.Addresses, err = udp.FreeAddresses(plan.Nodes); err != nil {
			return nil, err
		}
	}
	if plan.Data, err = os.MkdirTemp("", "stackrun-bench"); err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(plan.Data) }() // it is temporary anyway
	var children []*child
	defer func() {
		for _, c := range children {
			_ = c.in.Close() // the end of its input ends it
		}
		for _, c := range children {
			_ = c.cmd.Wait() // it has reported what matters
		}
	}()
	for plan.Index = range plan.Nodes {
		c, err := start(command(ctx, plan.Index), plan)
		if err != nil {
			return nil, err
		}
		children = append(children, c)
	}
	result, err := measure(children, plan)
	if err != nil && ctx.Err() != nil {
		return nil, fmt.Errorf("the benchmark did not finish: %w", ctx.Err())
	}
	return result, err
}

func start(cmd *exec.Cmd, plan Plan) (*child, error) {
	in, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	out, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	_ = json.NewEncoder(in).Encode(plan) // a member that is gone shows when its report is read
	return &child{cmd, in, json.NewDecoder(out)}, nil
}

// ask gives an order, if there is one, and collects the reports.
func ask(children []*child, o order) ([]report, error) {
	for _, c := range children {
		if o != "" {
			_, _ = io.WriteString(c.in, strconv.Quote(string(o))+"\n") // as in start
		}
	}
	type answer struct {
		index int
		report
	}
	answers := make(chan answer, len(children))
	for i, c := range children {
		go func() {
			a := answer{index: i}
			if err := c.reports.Decode(&a.report); err != nil {
				a.Error = "it ended early"
			}
			answers <- a
		}()
	}
	reports := make([]report, len(children))
	for range children {
		a := <-answers
		if a.Error != "" {
			return nil, fmt.Errorf("member %d: %s", a.index+1, a.Error)
		}
		reports[a.index] = a.report
	}
	return reports, nil
}

func measure(children []*child, plan Plan) (*Result, error) {
	if _, err := ask(children, ""); err != nil {
		return nil, err
	}
	var latencies []time.Duration
	for i := 0; i < len(children) && plan.Rate == 0; i++ {
		reports, err := ask(children[i:i+1], measureLatency)
		if err != nil {
			return nil, err
		}
		latencies = append(latencies, reports[0].Latencies...)
	}
	reports, err := ask(children, measureThroughput)
	if err != nil {
		return nil, err
	}
	result := &Result{DeliveredPerSecond: reports[0].Rate}
	for _, r := range reports {
		if r.Order != reports[0].Order {
			return nil, errors.New("the members delivered in different orders")
		}
		result.DeliveredPerSecond, result.ViewChanges = min(result.DeliveredPerSecond, r.Rate), max(result.ViewChanges, r.ViewChanges)
		latencies = append(latencies, r.Latencies...)
	}
	result.P50, result.P99 = Percentile(latencies, 50), Percentile(latencies, 99)
	return result, nil
}

// Percentile sorts the latencies, and returns one in microseconds.
func Percentile(latencies []time.Duration, percent int) float64 {
	if len(latencies) == 0 {
		return 0
	}
	slices.Sort(latencies)
	return float64(latencies[len(latencies)*percent/100].Round(100*time.Nanosecond)) / float64(time.Microsecond)
}
