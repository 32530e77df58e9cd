// The layout of type information under the Itanium C++ ABI, section 2.9.5.

export const Typeinfo = { name: 8, singleBase: 16, baseCount: 20, bases: 24 } as const;

/** One entry of a `__vmi_class_type_info`. */
export const Base = { typeinfo: 0, offsetAndFlags: 8, size: 16, VIRTUAL: 1, OFFSET_SHIFT: 8 } as const;

/** An address point follows the offset to top and the typeinfo pointer. */
export const VTABLE_HEADER_SIZE = 16;

/** The size of each word of Clang's relative vtables. */
export const RELATIVE_WORD = 4;
