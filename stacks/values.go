package stacks

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"gopkg.in/yaml.v3"
)

func optionName(key string) string {
	return strings.ReplaceAll(strings.ToLower(strings.TrimSpace(key)), "-", "_")
}

// toJSON keeps a single value as it was written, since the option's type says how to read it.
func toJSON(n *yaml.Node) (json.RawMessage, error) {
	if n.Kind == yaml.ScalarNode && !isNull(n) {
		return json.Marshal(n.Value)
	}
	var value any // whatever the YAML holds; the layer gives it a type
	if err := n.Decode(&value); err != nil {
		return nil, err
	}
	return json.Marshal(withTextKeys(value))
}

// withTextKeys turns keys such as numbers into the strings that JSON needs. It walks decoded YAML of any shape.
func withTextKeys(value any) any {
	switch v := value.(type) {
	case map[any]any:
		converted := make(map[string]any, len(v))
		for key, element := range v {
			converted[fmt.Sprint(key)] = element
		}
		return withTextKeys(converted)
	case map[string]any:
		for key, element := range v {
			v[key] = withTextKeys(element)
		}
	case []any:
		for i, element := range v {
			v[i] = withTextKeys(element)
		}
	}
	return value
}

// set applies an override of the form LAYER.OPTION=VALUE.
func (p *parser) set(text string) error {
	fail := func(cause, fix string) error { return &Error{Source: "--set " + text, Cause: cause, Fix: fix} }
	path, value, hasValue := strings.Cut(text, "=")
	layer, option, hasOption := strings.Cut(path, ".")
	if !hasValue || !hasOption {
		return fail("this is not LAYER.OPTION=VALUE", "for example, fd.timeout=1s")
	}
	names := layerNames(p.d.definitions())
	i := slices.Index(names, strings.ToLower(strings.TrimSpace(layer)))
	if i < 0 {
		return fail(fmt.Sprintf("the stack has no layer %q", layer), suggest(layer, names, "layers"))
	}
	if name := optionName(option); name == pluginKey || name == checksumKey {
		return fail("a plugin and its checksum are given only in the descriptor", "")
	}
	var document yaml.Node
	if err := yaml.Unmarshal([]byte(value), &document); err != nil || len(document.Content) == 0 {
		return fail("the value is empty or not YAML", "for example, 500ms, 256 or {a: 2, b: 1}")
	}
	setting, err := toJSON(document.Content[0])
	if err != nil {
		return fail(err.Error(), "")
	}
	p.d.Layers[i].Settings[optionName(option)], p.layers[i].options[optionName(option)] = setting, optionPlace{set: text}
	return nil
}
