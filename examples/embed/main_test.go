package main

import "fmt"

func Example() {
	fmt.Println(run(""))
	// Output:
	// visits: 1
	// <nil>
}
