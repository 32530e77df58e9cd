// The facts of all of a module's functions, in one flat array. A function is known by its number.
import { IntList } from '../../support/int-list.js';
import { type Fact, Fixed, type Node } from './model.js';

enum Field {
  Op,
  Address,
  A,
  X,
  B,
  Y,
  Count,
}

/** A cursor over one function's facts. */
export class FactReader {
  op!: Fact;
  a = 0;
  x = 0;
  b = 0;
  y = 0;
  address = 0;

  constructor(
    private readonly words: Int32Array,
    private position: number,
    private readonly end: number,
  ) {}

  next(): boolean {
    const { words, position } = this;
    if (position === this.end) return false;
    this.op = words[position + Field.Op];
    this.address = words[position + Field.Address];
    this.a = words[position + Field.A];
    this.x = words[position + Field.X];
    this.b = words[position + Field.B];
    this.y = words[position + Field.Y];
    this.position += Field.Count;
    return true;
  }

  /** Moves on only if the next fact is of one kind. */
  nextIf(op: Fact): boolean {
    return this.position < this.end && this.words[this.position + Field.Op] === op && this.next();
  }
}

export class FactTable {
  /** The instruction that the next facts are about. */
  address = 0;
  /** By function. */
  readonly entries: number[] = [];
  readonly nodeCounts: number[] = [];
  private readonly starts = [0];
  private readonly words = new IntList();
  private nodeCount: number = Fixed.Count;

  get functionCount(): number {
    return this.entries.length;
  }

  newNode(): Node {
    return this.nodeCount++;
  }

  add(op: Fact, a: number, x = 0, b = 0, y = 0): void {
    const start = this.words.extend(Field.Count);
    const { items } = this.words;
    items[start + Field.Op] = op;
    items[start + Field.Address] = this.address;
    items[start + Field.A] = a;
    items[start + Field.X] = x;
    items[start + Field.B] = b;
    items[start + Field.Y] = y;
  }

  /** A new node, with one fact about it. */
  define(op: Fact, x = 0, b = 0, y = 0): Node {
    const node = this.newNode();
    this.add(op, node, x, b, y);
    return node;
  }

  endFunction(entry: number): void {
    this.entries.push(entry);
    this.starts.push(this.words.length);
    this.nodeCounts.push(this.nodeCount);
    this.nodeCount = Fixed.Count;
  }

  read(number: number): FactReader {
    return new FactReader(this.words.items, this.starts[number], this.starts[number + 1]);
  }
}
