#!/bin/sh
# Compiles the programs to the file named by the one argument. The result does
# not depend on where it is built, so CI can compare it with the committed object.
# It needs Debian 12's clang-14, llvm-14 and libbpf-dev.
set -eu
out=$(realpath "$1")
cd "$(dirname "$0")"
clang-14 -target bpfel -mcpu=v3 -O2 -g -Wall -Wextra -Werror -fdebug-compilation-dir=. \
	-I"/usr/include/$(uname -m)-linux-gnu" -c programs.c -o "$out"
llvm-strip-14 --strip-debug "$out"
