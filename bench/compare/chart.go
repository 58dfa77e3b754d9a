//go:build linux

package main

import (
	"fmt"
	"html"
	"slices"
)

// A chart has a group of bars for each label, and a bar in it for each series.
type chart struct {
	title  string
	labels []string
	series []series
}

type series struct {
	name   string
	values []float64
}

func (c *chart) svg() []byte {
	const width, left, room, bar, top = 560, 170, 270, 18, 36
	var largest float64
	for _, s := range c.series {
		largest = max(largest, slices.Max(s.values))
	}
	step := bar*len(c.series) + 10
	svg := fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12" fill="#222">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="10" y="20" font-weight="bold">%s</text>
`, width, top+step*len(c.labels), html.EscapeString(c.title))
	for i, label := range c.labels {
		svg = fmt.Appendf(svg, `<text x="%d" y="%d" text-anchor="end">%s</text>`+"\n", left-8, top+i*step+13, html.EscapeString(label))
		for k, s := range c.series {
			y, length, note := top+i*step+k*bar, max(int(s.values[i]/largest*room), 1), number(s.values[i])
			if len(c.series) > 1 {
				note += " (" + s.name + ")"
			}
			svg = fmt.Appendf(svg, `<rect x="%d" y="%d" width="%d" height="%d" fill="%s"/><text x="%d" y="%d">%s</text>`+"\n",
				left, y, length, bar-2, []string{"#2f6fb3", "#e09a3c"}[k%2], left+length+6, y+13, html.EscapeString(note))
		}
	}
	return append(svg, "</svg>\n"...)
}
