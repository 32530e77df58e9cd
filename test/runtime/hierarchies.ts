// Random class hierarchies, spread over a program, a library that it needs, and a plugin.
import fc from 'fast-check';

export const MODULES = ['library', 'program', 'plugin'] as const;
export type ModuleName = (typeof MODULES)[number];

const CLASSES_PER_MODULE = 6;

const arbitraryClass = fc.record({
  bases: fc.array(fc.record({ choice: fc.nat(), isVirtual: fc.boolean() }), { maxLength: 3 }),
  methods: fc.nat(2),
  hasData: fc.boolean(),
  /** With no key function, each module that uses the class has a vtable for it, and the loader picks one. */
  isInline: fc.nat(3).map((choice) => choice === 0),
});

/** The text of a header. Each constructor notes the vptr of every subobject, so construction vtables show too. */
export function generateHierarchy(seed: number): string {
  const classes = fc.sample(fc.noBias(arbitraryClass), { seed, numRuns: MODULES.length * CLASSES_PER_MODULE });
  const ancestors: number[][] = [];
  const parts = classes.map(({ methods, hasData, isInline, ...rest }, index) => {
    const name = `C${index}`;
    const wanted = index === 0 ? [] : rest.bases.map(({ choice, isVirtual }) => ({ base: choice % index, isVirtual }));
    // A direct base that is also an indirect one could not be named.
    const bases = wanted.filter(({ base }, position) =>
      wanted.every((other, at) => (other.base === base ? at >= position : !ancestors[other.base].includes(base))),
    );
    ancestors.push(bases.flatMap(({ base }) => [base, ...ancestors[base]]));
    const list = bases.map(({ base, isVirtual }) => `${isVirtual ? 'virtual ' : ''}C${base}`).join(', ');
    const names = ['method_common', ...Array.from({ length: methods }, (_, number) => `method_${index}_${number}`)];
    const body = (number: number) => `{ counter += ${100 + 10 * index + number}; }`;
    const home = MODULES[Math.floor(index / CLASSES_PER_MODULE)];
    return `
      struct ${name} ${list && `: ${list}`} {
        ${name}() { show(); }
        void show() { note("${name.length}${name}", this); ${bases.map(({ base }) => `C${base}::show();`).join(' ')} }
        ${names.map((method, number) => `virtual void ${method}()${isInline ? body(number) : ';'}`).join('\n')}
        ${hasData ? 'long data;' : ''}
      };
      #ifdef IS_${home}
      ${isInline ? '' : names.map((method, number) => `void ${name}::${method}() ${body(number)}`).join('\n')}
      #endif`;
  });
  const constructions = MODULES.map((module, position) => {
    const visible = classes.slice(0, (position + 1) * CLASSES_PER_MODULE);
    return `#ifdef IS_${module}\n${visible.map((_, index) => `new C${index};`).join(' ')}\n#endif`;
  });
  return `${parts.join('\n')}\nstatic void construct_classes() {\n${constructions.join('\n')}\n}\n`;
}
