// What the C++ standard fixes about the library's polymorphic classes, whose typeinfo lives in libstdc++ or libc++.
import { WORD } from '../elf/constants.js';
import { VTABLE_HEADER_SIZE } from './abi.js';

const EXCEPTION = 'St9exception';
const FACET = 'NSt6locale5facetE';
const LOGIC_ERROR = 'St11logic_error';
const RUNTIME_ERROR = 'St13runtime_error';

/** By mangled name, a class's only base that has a vptr, or null if it has none. */
export const STANDARD_BASES: ReadonlyMap<string, string | null> = new Map([
  [EXCEPTION, null],
  [LOGIC_ERROR, EXCEPTION],
  [RUNTIME_ERROR, EXCEPTION],
  ['St9bad_alloc', EXCEPTION],
  ['St8bad_cast', EXCEPTION],
  ['St10bad_typeid', EXCEPTION],
  ['St13bad_exception', EXCEPTION],
  ['St12domain_error', LOGIC_ERROR],
  ['St16invalid_argument', LOGIC_ERROR],
  ['St12length_error', LOGIC_ERROR],
  ['St12out_of_range', LOGIC_ERROR],
  ['St11range_error', RUNTIME_ERROR],
  ['St14overflow_error', RUNTIME_ERROR],
  ['St15underflow_error', RUNTIME_ERROR],
  ['St12system_error', RUNTIME_ERROR],
  ['NSt3__112system_errorE', RUNTIME_ERROR],
  ['St16nested_exception', null],
  ['St15basic_streambufIcSt11char_traitsIcEE', null],
  ['St15basic_streambufIwSt11char_traitsIwEE', null],
  ['NSt3__115basic_streambufIcNS_11char_traitsIcEEEE', null],
  ['NSt3__115basic_streambufIwNS_11char_traitsIwEEEE', null],
  [FACET, null],
  ['St5ctypeIcE', FACET],
  ['NSt6thread6_StateE', null],
  ['NSt3_V214error_categoryE', null],
  ['NSt3__114error_categoryE', null],
  ['NSt3__114__shared_countE', null],
  ['NSt3pmr15memory_resourceE', null],
  ['NSt13__future_base12_Result_baseE', null],
]);

const STREAM_KINDS = { '18basic_string': 'Si', '19basic_istring': 'Si', '19basic_ostring': 'So' };
const FILE_KINDS = { '13basic_f': 'Si', '14basic_if': 'Si', '14basic_of': 'So' };

/** By mangled name, the highest class that shares the vptr of one of libstdc++'s streams. Their other bases are left out. */
export const STANDARD_STREAMS: ReadonlyMap<string, string> = new Map([
  ['Si', 'Si'],
  ['So', 'So'],
  ['Sd', 'Si'],
  ...Object.entries(STREAM_KINDS).map(
    ([stem, root]) => [`NSt7__cxx11${stem}streamIcSt11char_traitsIcESaIcEEE`, root] as const,
  ),
  ...Object.entries(FILE_KINDS).map(([stem, root]) => [`St${stem}streamIcSt11char_traitsIcEE`, root] as const),
]);

/** The mangled name of one of these classes, if a place within a vtable's symbol is its primary address point. */
export function standardOwnerOf(symbol: string, offset: number): string | undefined {
  const name = symbol.slice('_ZTV'.length);
  // A stream's header follows the offset of its one virtual base.
  const isStream = STANDARD_STREAMS.has(name) && offset === WORD + VTABLE_HEADER_SIZE;
  return isStream || (STANDARD_BASES.has(name) && offset === VTABLE_HEADER_SIZE) ? name : undefined;
}

/** Well-known empty bases. In RTTI an empty base looks like a primary one. */
export const EMPTY_BASE = /^(St11_Mutex_baseILN9__gnu_cxx12_Lock_policyE[02]EE|N5boost12noncopyable_11noncopyableE)$/;
