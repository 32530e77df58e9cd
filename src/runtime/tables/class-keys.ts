// Modules know a class by a hash of its mangled name. `class_key` in search.s computes the same at run time.
import type { CxxClass } from '../../classes/model.js';
import { getOrCreate } from '../../support/collections.js';
import { Hash } from '../layout.js';

export function keyOfName(name: string): number {
  const hash = Buffer.from(name).reduce((sum, byte) => (Math.imul(sum, Hash.OF_CLASS) + byte) | 0, Hash.SEED as number);
  return Math.imul(hash, Hash.OF_CLASS) | 1;
}

export class ClassKeys {
  private readonly keys = new Map<CxxClass, number>();

  /** `salt` tells this module's local classes from those of the same name in other modules. */
  constructor(private readonly salt: number) {}

  of(type: CxxClass): number {
    const { isLocal, mangledName } = type;
    return getOrCreate(this.keys, type, () =>
      keyOfName(isLocal ? `${this.salt} ${this.keys.size} ${mangledName}` : mangledName),
    );
  }
}
