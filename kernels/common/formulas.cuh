// An interpreter of users' formulas. They come as rows of numbers, so no text of theirs is ever compiled.
#pragma once
#include "portable.cuh"

// An instruction is a row: the operation, the register that it sets, and up to three that it reads.
// OP_COORDINATE and OP_NUMBER read an axis, or a place among the program's numbers.
constexpr int OP_COORDINATE = 0;
constexpr int OP_NUMBER = 1;
constexpr int OP_ADD = 2;
constexpr int OP_SUBTRACT = 3;
constexpr int OP_MULTIPLY = 4;
constexpr int OP_DIVIDE = 5;
constexpr int OP_MINIMUM = 6;
constexpr int OP_MAXIMUM = 7;
constexpr int OP_LESS = 8;
constexpr int OP_EQUAL = 9;
constexpr int OP_WHERE = 10;
constexpr int OP_ROOT = 11;
constexpr int OP_FLOOR = 12;
constexpr int OP_EXPONENTIAL = 13;
constexpr int OP_LOGARITHM = 14;
constexpr int OP_SINE = 15;
constexpr int INSTRUCTION_WIDTH = 5;
constexpr int REGISTERS = 24;

// These functions use only IEEE arithmetic, so every backend gets the same bits. Libraries' would differ.

constexpr double LOG_OF_TWO = 0.6931471805599453;
constexpr double PI_HIGH = 3.141592651605606,
                 PI_LOW = 1.984187159361081e-09;  // the first has so few bits that its multiples are exact
constexpr double WHOLE_FROM = 0x1p52;             // every larger double is whole
constexpr double LARGEST_ANGLE = 1e7;

DEVICE double undefined() { return double_of(Index(0x7FF8) << 48); }
DEVICE double infinity() { return double_of(Index(0x7FF) << 52); }

DEVICE double floor_of(double x) { return magnitude(x) < WHOLE_FROM ? double(round_down(x)) : x; }

// By Taylor's series, once a power of two is taken out.
DEVICE double exponential_of(double x) {
    if (!(magnitude(x) < 708)) return x < 0 ? 0 : x * infinity();
    const Index doublings = round_down(x / LOG_OF_TWO + 0.5);
    const double rest = x - double(doublings) * LOG_OF_TWO;
    double sum = 1;
    UNROLL
    for (int k = 12; k > 0; --k)
        sum = 1 + sum * rest * (1.0 / k);
    return sum * double_of((doublings + 1023) << 52);
}

// By the series of 2 artanh((m - 1) / (m + 1)), for a mantissa m near 1.
DEVICE double logarithm_of(double x) {
    if (!(x > 0 && x < infinity())) return x == 0 ? -infinity() : x > 0 ? x : undefined();
    const Index exponent = (bits_of(x * 1.4142135623730951) >> 52) - 1023;
    const double mantissa = double_of(bits_of(x) - exponent * (Index(1) << 52));
    const double ratio = (mantissa - 1) / (mantissa + 1);
    double sum = 0;
    UNROLL
    for (int k = 19; k > 0; k -= 2)
        sum = 1.0 / k + sum * ratio * ratio;
    return 2 * ratio * sum + double(exponent) * LOG_OF_TWO;
}

// By Taylor's series, once half turns are taken out (Cody and Waite).
DEVICE double sine_of(double x) {
    if (!(magnitude(x) < LARGEST_ANGLE)) return undefined();
    const Index half_turns = round_down(x / (PI_HIGH + PI_LOW) + 0.5);
    const double rest = (x - double(half_turns) * PI_HIGH) - double(half_turns) * PI_LOW;
    double sum = 1;
    UNROLL
    for (int k = 20; k > 0; k -= 2)
        sum = 1 - sum * rest * rest * (1.0 / (k * (k + 1)));
    return half_turns & 1 ? -rest * sum : rest * sum;
}

struct Program {
    const int* instructions;  // (length, INSTRUCTION_WIDTH); the last one gives the result
    const double* numbers;
    int length;
};
#define PROGRAM_ARGS const int *instructions, const double *numbers, int length
#define PROGRAM \
    Program { instructions, numbers, length }

// One instruction, on a batch. These are templates because NVRTC 12 refuses a lambda with an `auto` parameter.
struct Instruction {
    const int* words;  // the operation, the register of the result, and those of the operands
    double (*registers)[BATCH_WIDTH];

    DEVICE double read(int operand, int lane) const { return registers[words[2 + operand]][lane]; }

    template <class Value>
    DEVICE void set(Value value) const {
        double found[BATCH_WIDTH];
        ROLLED
        for (int lane = 0; lane < BATCH_WIDTH; ++lane)
            found[lane] = value(lane);
        ROLLED
        for (int lane = 0; lane < BATCH_WIDTH; ++lane)
            registers[words[1]][lane] = found[lane];
    }

    template <class Function>
    DEVICE void unary(Function function) const {
        set([&](int lane) { return function(read(0, lane)); });
    }

    template <class Function>
    DEVICE void binary(Function function) const {
        set([&](int lane) { return function(read(0, lane), read(1, lane)); });
    }
};

// At `count` points in space, of which there are at most BATCH_WIDTH.
DEVICE void run_program(const Program& program, const double* points, int count, double* values) {
    double registers[REGISTERS][BATCH_WIDTH];
    for (int step = 0; step < program.length; ++step) {
        const Instruction next{program.instructions + INSTRUCTION_WIDTH * step, registers};
        const int operation = next.words[0];
        if (operation == OP_COORDINATE)
            next.set([&](int lane) { return points[3 * lesser(lane, count - 1) + next.words[2]]; });
        else if (operation == OP_NUMBER)
            next.set([&](int) { return program.numbers[next.words[2]]; });
        else if (operation == OP_ADD)
            next.binary([](double a, double b) { return a + b; });
        else if (operation == OP_SUBTRACT)
            next.binary([](double a, double b) { return a - b; });
        else if (operation == OP_MULTIPLY)
            next.binary([](double a, double b) { return a * b; });
        else if (operation == OP_DIVIDE)
            next.binary([](double a, double b) { return a / b; });
        else if (operation == OP_MINIMUM)
            next.binary([](double a, double b) { return (a < b) | (a != a) ? a : b; });
        else if (operation == OP_MAXIMUM)
            next.binary([](double a, double b) { return (a > b) | (a != a) ? a : b; });
        else if (operation == OP_LESS)
            next.binary([](double a, double b) { return a < b ? 1.0 : 0.0; });
        else if (operation == OP_EQUAL)
            next.binary([](double a, double b) { return a == b ? 1.0 : 0.0; });
        else if (operation == OP_WHERE)
            next.set([&](int lane) { return next.read(0, lane) != 0 ? next.read(1, lane) : next.read(2, lane); });
        else if (operation == OP_ROOT)
            next.unary([](double a) { return root(a); });
        else if (operation == OP_FLOOR)
            next.unary([](double a) { return floor_of(a); });
        else if (operation == OP_EXPONENTIAL)
            next.unary([](double a) { return exponential_of(a); });
        else if (operation == OP_LOGARITHM)
            next.unary([](double a) { return logarithm_of(a); });
        else
            next.unary([](double a) { return sine_of(a); });
    }
    const int last = program.instructions[INSTRUCTION_WIDTH * (program.length - 1) + 1];
    for (int lane = 0; lane < count; ++lane)
        values[lane] = registers[last][lane];
}
