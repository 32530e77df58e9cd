// The types that generated functions take and return, chosen for the different ways in which they are passed.

/** All arithmetic is unsigned, so nothing overflows. No address ever reaches `note`, whose sum is the output. */
export const PRELUDE = `#include <new>
extern "C" int printf(const char *, ...);
#define NOINLINE __attribute__((noinline))
void note(unsigned);
template <class T> inline T hide(T value) { volatile T hidden = value; return hidden; }
struct Nothing {};
struct Small { unsigned value; };
struct Pair { unsigned long first, second; };
struct Mixed { double real; unsigned long whole; };
struct Big { unsigned long words[5]; };
struct Text { unsigned size; Text(unsigned size) : size(size) {} Text(const Text &other) : size(other.size) {} ~Text() { note(size); } };
enum class Colour : long { red, green };`;

export interface ResultType {
  readonly name: string;
  readonly fromNumber: (code: string) => string;
  readonly toNumber: (code: string) => string;
}

export const NUMBER: ResultType = { name: 'unsigned', fromNumber: (code) => code, toNumber: (code) => code };

export const RESULT_TYPES: readonly ResultType[] = [
  NUMBER,
  NUMBER,
  { name: 'void', fromNumber: (code) => `note(${code})`, toNumber: (code) => `(${code}, 1u)` },
  { name: 'double', fromNumber: (code) => `double(${code})`, toNumber: (code) => `unsigned(${code})` },
  { name: 'Pair', fromNumber: (code) => `Pair{${code}, 2}`, toNumber: (code) => `unsigned(${code}.first)` },
  { name: 'Big', fromNumber: (code) => `Big{{${code}, 3}}`, toNumber: (code) => `unsigned(${code}.words[0])` },
  { name: 'Text', fromNumber: (code) => `Text(${code})`, toNumber: (code) => `unsigned(${code}.size)` },
];

export interface Expression {
  readonly code: string;
  readonly type: ResultType;
}

export function asNumber(value: Expression | string): string {
  return typeof value === 'string' ? value : value.type.toNumber(value.code);
}

/** A value of the right type is handed on as it is, which allows a tail call. */
export function returning(type: ResultType, value: Expression | string): string {
  return `return ${typeof value !== 'string' && value.type === type ? value.code : type.fromNumber(asNumber(value))};`;
}

/** A parameter whose only purpose is to move the others to different registers. */
export interface Filler {
  readonly type: string;
  readonly argument: string;
}

export const FILLERS: readonly Filler[] = [
  { type: 'unsigned', argument: '7u' },
  { type: 'long', argument: 'hide(8L)' },
  { type: 'double', argument: '1.5' },
  { type: 'const char *', argument: '"text"' },
  { type: 'Nothing', argument: 'Nothing{}' },
  { type: 'Small', argument: 'Small{1}' },
  { type: 'Pair', argument: 'Pair{1, 2}' },
  { type: 'Mixed', argument: 'Mixed{1, 2}' },
  { type: 'Big', argument: 'Big{}' },
  { type: 'Text', argument: 'Text(4)' },
  { type: 'Colour', argument: 'Colour::green' },
  { type: '__int128', argument: '9' },
  { type: 'long double', argument: '2.5L' },
  { type: 'decltype(nullptr)', argument: 'nullptr' },
];
