package main

func Example() {
	main()
	// Output: c crashed with 0 hits; a and b found 124 and 124
}
