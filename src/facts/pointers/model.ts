// The language in which a function tells the inference what it does with pointers. Facts have no order: each holds
// throughout the function. They speak of nodes, which are values, numbered within the function.

export type Node = number;

export const PARAMETER_COUNT = 6;
/** The nodes that every function has. The parameters come first. */
export enum Fixed {
  /** Null, or another constant that is no address. */
  Nothing = -1,
  Frame = 6,
  Unknown,
  Count,
}

/** What a value may be, besides the objects that it is seen to point to. */
export enum Trait {
  None = 0,
  /** Anything that is out of sight: a number, another module's pointer, or one that the analysis has lost. */
  Unknown = 1,
  /** An unknown number has been added to it. */
  Indexed = 2,
  /** A name or a vtable says what it points to. */
  Stated = 4,
  /** It points to more objects than are kept apart. */
  Merged = 8,
  /** It is, or comes from, the vptr of an object that only its kind is known of. */
  Open = 16,
  /** It comes from the place of a vptr, where a record or another module's constructor has put something unknown. */
  Replaced = 32,
}

/** In the descriptions, `a` and `b` are nodes unless something else is said, and `x` and `y` are numbers. */
export enum Fact {
  /** a may be b + y. */
  Copy,
  /** a may be b + y, plus any multiple of x. */
  Index,
  /** a may be the word at b + y. */
  Load,
  /** The word at a + x may be b + y. */
  Store,
  /** The same beside other fields of a record, which may take an object's place. */
  Replace,
  /** The same for the first word of another record. */
  Clone,
  /** The byte at a + x is written. It may be part of a pointer that is being copied. */
  StoreByte,
  /** The word at a + x becomes a vptr of kind b. y says when: see `Built`. */
  Build,
  /** Another module's constructor runs at a + x. */
  Construct,
  /** Some bytes at b are copied to a. */
  Transfer,
  /** a may have the traits x. */
  Mark,
  /** a may be the address x in the module's data. */
  Static,
  /** a may be the function at address x. */
  Function,
  /** a may be a vptr of kind x. */
  Vptr,
  /** a may point to an object of kind x. */
  Object,
  /** a points to new memory. If x is 1, that is for a single object, of y bytes unless y is 0. */
  Allocate,
  /** Code out of sight gets a + x. */
  Escape,
  /** Library code may write the y bytes at a + x, and keeps no pointer to them. */
  Scribble,
  /** Calls the function number x. Its results are a and b. If y is 1, it runs whenever its first argument is not null. */
  Call,
  /** Argument number x of the latest call is b + y. One that is not given is unknown. */
  Argument,
  /** Calls slot x of the table y, or if x is -1 the function y, with `this` in argument number b if that is not -1. Its results are a and a + 1. */
  Dispatch,
  /** Result number x of this function may be b + y. */
  Return,
  /**
   * Code out of sight calls it: always if x is 1, and else once it has a vtable that lists it. If a is a parameter,
   * that is then an object of kind b.
   */
  Enter,
  /** Parameter a is declared to point to kind b. */
  Declare,
  /** The instruction loads b from the object a, and may use it as a vptr. */
  Ask,
}

export enum Built {
  Sometime,
  /** Whenever the pointer is not null. */
  First,
  /** For the time of a constructor or destructor, from another module's table of such vptrs. */
  InPassing,
}
