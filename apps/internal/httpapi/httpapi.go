// Package httpapi has the conventions that the services' HTTP interfaces share.
package httpapi

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"
)

// An Error is an answer other than success. It goes out as {"error": Message}.
type Error struct {
	Status  int    `json:"-"`
	Message string `json:"error"`
}

func (e *Error) Error() string { return e.Message }

// Errorf takes the arguments of [fmt.Sprintf].
func Errorf(status int, format string, args ...any) error {
	return &Error{status, fmt.Sprintf(format, args...)}
}

// A Route is a method and a path. A path that ends in a slash takes all that
// follows as its argument, exactly as it was sent.
type Route struct {
	Method, Path string
	Handle       func(w http.ResponseWriter, r *http.Request, argument string) error
}

// Routes is a handler. Unlike [http.ServeMux] it never cleans a path, so any text can be a name.
type Routes []Route

func (routes Routes) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header()["X-Content-Type-Options"] = noSniff
	if err := routes.dispatch(w, r); err != nil {
		failure, ok := errors.AsType[*Error](err)
		if !ok {
			failure = &Error{http.StatusServiceUnavailable, err.Error()}
		}
		_ = JSON(w, failure.Status, failure) // it always encodes
	}
}

var noSniff, octets = []string{"nosniff"}, []string{"application/octet-stream"}

func (routes Routes) dispatch(w http.ResponseWriter, r *http.Request) error {
	var allowed []string
	for _, route := range routes {
		argument, ok := strings.CutPrefix(r.URL.Path, route.Path)
		if !ok || (argument != "" && !strings.HasSuffix(route.Path, "/")) {
			continue
		}
		if route.Method == r.Method || (route.Method == http.MethodGet && r.Method == http.MethodHead) {
			return route.Handle(w, r, argument)
		}
		allowed = append(allowed, route.Method)
	}
	if allowed == nil {
		return Errorf(http.StatusNotFound, "there is nothing at %.100q", r.URL.Path)
	}
	w.Header().Set("Allow", strings.Join(slices.Compact(allowed), ", "))
	return Errorf(http.StatusMethodNotAllowed, "use %s", strings.Join(allowed, " or "))
}

// JSON answers with whatever encoding/json can write. A client that has gone is no error.
func JSON(w http.ResponseWriter, status int, value any) error {
	text, err := json.Marshal(value)
	if err == nil {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_, _ = w.Write(append(text, '\n'))
	}
	return err
}

// Bytes answers with data that no browser will interpret.
func Bytes(w http.ResponseWriter, data []byte) error {
	w.Header()["Content-Type"] = octets
	_, _ = w.Write(data) // as in JSON
	return nil
}

// Body reads a request's body, which is called what in an error.
func Body(r *http.Request, what string, limit int) ([]byte, error) {
	var body bytes.Buffer
	if r.ContentLength <= int64(limit) {
		body.Grow(int(min(max(r.ContentLength, 0), 64<<10)) + bytes.MinRead)
		if _, err := body.ReadFrom(io.LimitReader(r.Body, int64(limit)+1)); err != nil {
			return nil, Errorf(http.StatusBadRequest, "reading the %s: %v", what, err)
		}
	}
	if r.ContentLength > int64(limit) || body.Len() > limit {
		return nil, Errorf(http.StatusRequestEntityTooLarge, "the %s is larger than the limit of %d bytes", what, limit)
	}
	return body.Bytes(), nil
}

// Decode reads a JSON body into a T, and refuses fields that T lacks.
func Decode[T any](r *http.Request, what string, limit int) (value T, err error) {
	body, err := Body(r, what, limit)
	if err != nil {
		return value, err
	}
	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(body, []byte("\ufeff"))))
	decoder.DisallowUnknownFields()
	if err = decoder.Decode(&value); err == nil && (decoder.More() || !utf8.Valid(body)) {
		err = errors.New("it is not one JSON value in UTF-8")
	}
	if err != nil {
		return value, Errorf(http.StatusBadRequest, "the %s is not valid: %v", what, err)
	}
	return value, nil
}

// CheckName refuses text that is empty, too long or not UTF-8.
func CheckName(what, name string, limit int) error {
	switch {
	case name == "":
		return Errorf(http.StatusBadRequest, "the %s is empty", what)
	case len(name) > limit:
		return Errorf(http.StatusBadRequest, "the %s has %d bytes; the limit is %d", what, len(name), limit)
	case !utf8.ValidString(name):
		return Errorf(http.StatusBadRequest, "the %s is not UTF-8", what)
	default:
		return nil
	}
}

// Query returns a parameter, in lower case, which must be one of the choices. The first is the default.
func Query(r *http.Request, name string, choices ...string) (string, error) {
	if r.URL.RawQuery == "" {
		return choices[0], nil
	}
	switch value := strings.ToLower(r.URL.Query().Get(name)); {
	case value == "":
		return choices[0], nil
	case slices.Contains(choices, value):
		return value, nil
	default:
		return "", Errorf(http.StatusBadRequest, "%s must be one of %s", name, strings.Join(choices, ", "))
	}
}
