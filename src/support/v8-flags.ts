/** For the processes that are our own. The library leaves its caller's process alone. */
export const V8_FLAGS = [
  // By default V8 lets each thread's heap grow to four times what is in use, which for a large library is gigabytes.
  '--heap-growing-percent=70',
  // A run is short and its hot code is spread thin, so deep inlining costs more to compile than it saves.
  '--max-inlined-bytecode-size-cumulative=200',
];
