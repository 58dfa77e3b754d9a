package main

func Example() {
	main()
	// Output:
	// map[p1:1 p2:1 p3:1 q1:1 q2:1] ok - may p2 leave? false
	// map[p1:4 p2:3 p3:2 q1:1 q2:1] ok - may p2 leave? false
	// map[p1:4 p3:1 q1:1 q2:1] ok - may p2 leave? true
	// q2 has both transactions
}
