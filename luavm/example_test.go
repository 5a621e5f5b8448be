package luavm_test

import (
	"fmt"
	"log"
	"strings"

	"github.com/luagate/luagate/luavm"
)

// store is a Host that knows two commands.
type store map[string]string

func (s store) Call(call luavm.Call) (luavm.Reply, error) {
	switch name, args := strings.ToUpper(string(call.Args[0])), call.Args[1:]; {
	case name == "GET" && len(args) == 1:
		if value, ok := s[string(args[0])]; ok {
			return luavm.BulkReply(value), nil
		}
		return luavm.NullReply(call.Protocol), nil
	case name == "SET" && len(args) == 2:
		s[string(args[0])] = string(args[1])
		return luavm.StatusReply("OK"), nil
	}
	return luavm.ErrorReply("ERR unknown command"), nil
}

func Example() {
	script, err := luavm.Compile(`
		local left = (redis.call('GET', KEYS[1]) or 0) - ARGV[1]
		if left < 0 then return redis.error_reply('SOLDOUT too few seats') end
		redis.call('SET', KEYS[1], left)
		return left`, luavm.ScriptOptions{})
	if err != nil {
		log.Fatal(err)
	}
	data := store{"seats": "5"}
	in := luavm.Input{Keys: [][]byte{[]byte("seats")}, Args: [][]byte{[]byte("3")}}
	for range 2 {
		result, err := script.Run(in, data, nil)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(result.Reply.IsError(), result.Reply.Text(), data)
	}
	// Output:
	// false 2 map[seats:2]
	// true SOLDOUT too few seats map[seats:2]
}

func ExampleCompileLibrary() {
	library, err := luavm.CompileLibrary(`#!lua name=users
		redis.register_function{
			function_name = 'greet',
			flags = {'no-writes'},
			callback = function(keys) return {'hello', redis.call('GET', keys[1])} end,
		}`, luavm.LibraryOptions{})
	if err != nil {
		log.Fatal(err)
	}
	host := luavm.HostFunc(func(call luavm.Call) (luavm.Reply, error) {
		fmt.Printf("%s\n", call.Args)
		return luavm.BulkReply("Ada"), nil
	})
	greet := library.Functions()[0]
	result, err := greet.Run(luavm.Input{Keys: [][]byte{[]byte("user:1")}}, host, nil)
	if err != nil {
		log.Fatal(err)
	}
	words := result.Reply.Items()
	fmt.Println(greet.Name(), greet.Flags().Names(), words[0].Text(), words[1].Text())
	// Output:
	// [GET user:1]
	// greet [no-writes] hello Ada
}
