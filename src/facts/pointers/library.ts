// What the functions of the C and C++ libraries do with pointers. It holds if a function of one of these names does what
// the standards say. Any other function out of sight may keep what it gets, write there, and return anything.
import { WORD } from '../../elf/constants.js';

export enum Effect {
  /** Returns the memory for one `new` expression. */
  Creates,
  /** Returns raw memory. */
  Allocates,
  Reallocates,
  /** Writes no pointer, and keeps none. */
  Reads,
  /** The same, and returns its first argument. */
  Fills,
  Copies,
  /** May write a string at its first argument, and keeps no pointer. */
  WritesString,
  /** The same at any argument. */
  WritesStrings,
  /** May write a stream at its first argument, and do anything with the next two. */
  WritesStream,
  /** Passes its second argument to its first, when the program ends. */
  CallsAtExit,
  Casts,
  StepsThroughTree,
  LinksIntoTree,
  /** The same in libc++, whose caller has linked the node in. */
  BalancesTree,
  /** May do anything. */
  Unknown,
}

/** A string's size in libstdc++, which is the larger. */
export const STRING_SIZE = 4 * WORD;
/** More than any standard stream takes. */
export const STREAM_SIZE = 80 * WORD;

const EFFECTS: readonly [RegExp, Effect][] = [
  [/^(_Znwm(RKSt9nothrow_t|St11align_val_t.*)?|__cxa_allocate_exception)$/, Effect.Creates],
  [/^(_Znam(RKSt9nothrow_t|St11align_val_t.*)?|[mc]alloc|aligned_alloc|memalign|strn?dup)$/, Effect.Allocates],
  [/^realloc$/, Effect.Reallocates],
  [/^(__)?mem(cpy|move)(_chk)?$/, Effect.Copies],
  [/^(__)?(memset|strn?cpy|strn?cat)(_chk)?$/, Effect.Fills],
  [/^(_Zd[la]Pv.*|free|__cxa_(guard_\w+|end_catch|rethrow|free_exception)|__stack_chk_fail)$/, Effect.Reads],
  [/^(_Unwind_Resume|abort|_?exit|__assert_fail|__errno_location|_ZSt\d+__throw_.*|_ZSt9terminatev)$/, Effect.Reads],
  [
    /^((mem|b|strn?(case)?|wcs)cmp|strn?len|wcslen|ato[fil]+|to(low|upp)er|is(al(num|pha)|x?digit|space|upper|lower|print|punct|atty)|sched_yield)$/,
    Effect.Reads,
  ],
  [/^((__)?((f|sn?)?printf|vprintf)(_chk)?|f?put[sc]|putchar|f?write|fflush|f?close|f?open(64)?|time)$/, Effect.Reads],
  [/^(pthread_(mutex|cond|rwlock|spin)\w+|pthread_self|(clock_gettime|gettimeofday|u?sleep))$/, Effect.Reads],
  [/^(a?(sin|cos|tan)h?|atan2|exp2?|log(2|10)?|pow|sqrt|floor|ceil|l?l?round|fmod)[fl]?$/, Effect.Reads],
  [/^_ZNSt8ios_base4Init[CD]/, Effect.Reads],
  [/^__cxa_atexit$/, Effect.CallsAtExit],
  [/^__dynamic_cast$/, Effect.Casts],
  [/^_ZSt18_Rb_tree_(in|de)crement/, Effect.StepsThroughTree],
  [/^_ZSt28_Rb_tree_rebalance_for_erase/, Effect.StepsThroughTree],
  [/^_ZSt29_Rb_tree_insert_and_rebalance/, Effect.LinksIntoTree],
  [/^_ZNSt3__127__tree_balance_after_insert/, Effect.BalancesTree],
];

/** These are known only where another module defines them: a copy in this module is analysed like any function. */
const IMPORTED_EFFECTS: readonly [RegExp, Effect][] = [
  [/^_ZNK(St7__cxx1112basic_string|St3__112basic_string|Ss).*4copyEP/, Effect.Unknown],
  [/^_ZN(St7__cxx1112basic_string|St3__112basic_string|Ss).*[OR]S(s|\w?_)/, Effect.WritesStrings],
  [/^_ZNK?(St7__cxx1112basic_string|St3__112basic_string|Ss|SaI)/, Effect.WritesString],
  [/^_ZNK?St(3__1)?\d+(\w+_error|invalid_argument|out_of_range|exception|locale)[CD]\d/, Effect.WritesString],
  [/^_ZNKSt7__cxx11\d+basic_[io]?string\w+3strEv$/, Effect.WritesString],
  [/^_Z(NSo(lsE[a-z]$|9_M_insert|3put|5flush|5write)|St16__ostream_insert|StlsI|St4endl)/, Effect.Fills],
  [/^_ZNK?(S[iod]|St(7__cxx11|3__1)?\d+(basic_\w*(stream|buf|ios)|ios_base))/, Effect.WritesStream],
];

/** Which argument is a format of `printf`. */
const FORMATS: readonly [RegExp, number][] = [
  [/^printf$/, 0],
  [/^([fs]printf|__printf_chk)$/, 1],
  [/^(snprintf|__fprintf_chk)$/, 2],
  [/^__sprintf_chk$/, 3],
  [/^__snprintf_chk$/, 4],
];

/** Which argument leads to bytes that are sent on, to come back perhaps. The next is their number, or their size. */
const BUFFERS: readonly [RegExp, number][] = [
  [/^fwrite$/, 0],
  [/^(write|_ZNSo5writeEPKcl|_ZN(St7__cxx1112basic_string|St3__112basic_string|Ss).*(append|assign|__init)EPKcm)$/, 1],
  [/^_ZNSt7__cxx1112basic_string.*(10_M_replace|9_M_mutate)EmmPKcm$/, 3],
];

/** What a function writes out, besides its effect. Each is the position of an argument. */
export interface Output {
  readonly format?: number;
  readonly buffer?: number;
  readonly word?: number;
}

export function outputOf(name = ''): Output {
  const positionIn = (list: readonly [RegExp, number][]): number | undefined =>
    list.find(([pattern]) => pattern.test(name))?.[1];
  const printsWord = /^_ZNSo(lsE([lmxy]|PKv)$|9_M_insertI([lmxy]|PKv)E)/.test(name);
  return { format: positionIn(FORMATS), buffer: positionIn(BUFFERS), word: printsWord ? 1 : undefined };
}

/** Undefined for a function of this module whose own code must say. */
export function effectOf(name: string | undefined, isImported: boolean): Effect | undefined {
  const matches = ([pattern]: [RegExp, Effect]): boolean => pattern.test(name ?? '');
  // A program may give one of its own functions the name of a small C function.
  const isStandard = isImported || /^(_Z|malloc$|calloc$|realloc$|free$|mem|__)/.test(name ?? '');
  const effect = isStandard ? EFFECTS.find(matches)?.[1] : undefined;
  return effect ?? (isImported ? (IMPORTED_EFFECTS.find(matches)?.[1] ?? Effect.Unknown) : undefined);
}
