package main

func Example() {
	main()
	// Output:
	// strict map[]  true
	// weak map[]  false
	// dirty map[ann:100] thrift false
	// ok
	// refused
	// refused
	// ok
	// strict map[ann:45 bob:60] thrift false
}
