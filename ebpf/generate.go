package ebpf

// The compiler is named by version because another one gives other bytes, and a
// test holds the committed objects against the source.

//go:generate go tool bpf2go -cc clang-14 -strip llvm-strip-14 -tags linux -type record -type record_flag -type sent -type traffic bpf bpf/tap.c -- -mcpu=v3 -Wall -Werror -idirafter /usr/include/x86_64-linux-gnu -idirafter /usr/include/aarch64-linux-gnu
