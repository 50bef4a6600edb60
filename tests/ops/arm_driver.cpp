// Runs tapes for arm.py, which is on the other end of the standard streams. Every number is of eight bytes.
#include <dlfcn.h>

#include <cstdio>
#include <string>

#include "runtime/tape_values.hpp"

#ifndef __aarch64__
#error "This is to be compiled for 64-bit ARM."
#endif

using namespace bayeschoice;

void receive(void* to, Int bytes) {
    if (Int(std::fread(to, 1, bytes, stdin)) != bytes) std::exit(0);
}

Int number() {
    Int found;
    receive(&found, 8);
    return found;
}

std::string text() {
    std::string found(number(), ' ');
    receive(found.data(), found.size());
    return found;
}

void send(const void* from, Int bytes) { std::fwrite(from, 1, bytes, stdout); }
void send(Int value) { send(&value, 8); }

void find_function() {
    const std::string path = text(), name = text();
    void* library = dlopen(path.c_str(), RTLD_NOW);
    void* function = library ? dlsym(library, name.c_str()) : nullptr;
    if (!function) std::fputs(dlerror(), stderr), std::exit(1);
    send(reinterpret_cast<Int>(function));
}

// The values that are given come first. In the program, -1 is the first value, -2 the second, and so on.
void run(Int run_tape) {
    const Int given = number();
    std::vector<Value> values(given + number());
    for (Int i = 0; i < given; ++i) {
        std::vector<Int> shape(number());
        for (Int& size : shape) size = number();
        values[i].resize(shape.data(), shape.size());
        receive(values[i].data(), 8 * values[i].size);
    }
    std::vector<void*> program(number());
    for (void*& entry : program) {
        const Int found = number();
        entry = found < 0 ? &values[-found - 1] : reinterpret_cast<void*>(found);
    }
    const char* failure = reinterpret_cast<const char* (*)(void* const*)>(run_tape)(program.data());
    send(failure ? Int(std::strlen(failure)) : -1);
    if (failure) send(failure, std::strlen(failure));
    for (Int i = given; !failure && i < Int(values.size()); ++i) {
        send(values[i].ndim);
        send(values[i].shape, 8 * values[i].ndim);
        send(values[i].data(), 8 * values[i].size);
    }
    for (Value& value : values) value.release();
}

int main() {
    for (;; std::fflush(stdout)) {
        if (const Int run_tape = number()) run(run_tape);
        else find_function();
    }
}
