// A scenario is one function that `main` calls, with the types and functions that only it uses. Any scenario can be
// left out of a program without changing the others.
import { globalPointerTo } from './class-source.js';
import { type Class, concreteDescendants, type Hierarchy, upcast } from './hierarchy.js';
import type { Random } from './random.js';
import { Source } from './source.js';
import { asNumber, type Expression } from './values.js';

export class Scenario extends Source {
  /** The translation unit that holds its function. */
  readonly unit: number;
  private readonly steps: string[] = [];
  private readonly cleanUp: string[] = [];
  private nameCount = 0;

  constructor(
    readonly random: Random,
    readonly hierarchy: Hierarchy,
    readonly name: string,
  ) {
    super();
    this.unit = random.between(0, 1);
  }

  newName(stem: string): string {
    return `${stem}_${this.name}_${this.nameCount++}`;
  }

  anyClass(): Class {
    return this.random.pick(this.hierarchy.classes);
  }

  /** A class that can be instantiated, and is `base` or derives from it. */
  concreteClass(base = this.anyClass()): Class {
    return this.random.pick(concreteDescendants(this.hierarchy, base));
  }

  step(statement: string): void {
    this.steps.push(statement);
  }

  atEnd(statement: string): void {
    this.cleanUp.unshift(statement);
  }

  /** Makes a value part of the output. */
  note(value: Expression | string): void {
    this.step(`note(${asNumber(value)});`);
  }

  /** A number that the compiler may or may not be able to see. */
  number(value: number): string {
    return this.random.chance(0.8) ? `hide(${value}u)` : `${value}u`;
  }

  /** A pointer to some object that lives until the scenario ends. */
  instanceOf(type: Class): string {
    if (this.random.chance(0.1)) return globalPointerTo(type);
    const actual = this.concreteClass(type);
    const pointer = upcast(this.random, this.create(actual.name), actual, type);
    return this.random.chance(0.4) ? `hide(${pointer})` : pointer;
  }

  /** A pointer to a new object of exactly this type, on the stack, on the heap or in static storage. */
  create(typeName: string): string {
    const name = this.newName('object');
    const storage = this.random.pick(['stack', 'stack', 'heap', 'static', 'global']);
    if (storage === 'heap') {
      this.step(`${typeName} *${name} = new ${typeName};`);
      this.atEnd(`delete ${name};`);
      return name;
    }
    if (storage === 'global') this.units[this.unit].push(`static ${typeName} ${name};`);
    else this.step(`${storage === 'static' ? 'static ' : ''}${typeName} ${name};`);
    return `(&${name})`;
  }

  finish(): void {
    this.header.push(`void ${this.name}();`);
    this.units[this.unit].push(`void ${this.name}() {\n  ${[...this.steps, ...this.cleanUp].join('\n  ')}\n}`);
  }
}
