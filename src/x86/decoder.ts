// Millions of instructions share a few thousand forms. Capstone is asked once for each form; from then on the form
// is found by walking its leading bytes through a trie, which is some fifty times quicker.
import { int32At, int64At } from '../support/numbers.js';
import { disassembleOne, LONGEST_INSTRUCTION } from './capstone.js';
import { decodeByEncoding } from './encodings.js';
import { describeForm, type Form } from './forms.js';

const FAN_OUT = 256;
const forms: Form[] = [];

/** An entry is 0 if unexplored, the start of a child node if positive, or the complement of an index into `forms`. */
let trie = new Int32Array(FAN_OUT * 1024);
let trieSize = FAN_OUT;

/** The form of the instruction at `offset`, or undefined if there is no valid one that ends by `end`. */
export function formAt(bytes: Uint8Array, offset: number, end: number): Form | undefined {
  let entry = trie[bytes[offset]];
  for (let at = offset + 1; entry > 0 && at < end; at++) entry = trie[entry + bytes[at]];
  const form = entry < 0 ? forms[~entry] : learn(bytes.subarray(offset, Math.min(end, offset + LONGEST_INSTRUCTION)));
  return form && offset + form.length <= end ? form : undefined;
}

function learn(bytes: Uint8Array): Form | undefined {
  const known = disassembleOne(bytes);
  const raw = !known || /^ud[01]$/.test(known.mnemonic) ? decodeByEncoding(bytes) : known;
  if (!raw) return undefined;
  const form = describeForm(raw, bytes);
  let node = 0;
  for (let depth = 0; depth < form.keyLength - 1; depth++) {
    if (trie[node + bytes[depth]] === 0) {
      const child = addNode();
      trie[node + bytes[depth]] = child;
    }
    node = trie[node + bytes[depth]];
  }
  trie[node + bytes[form.keyLength - 1]] = ~(forms.push(form) - 1);
  return form;
}

function addNode(): number {
  if (trieSize === trie.length) {
    const larger = new Int32Array(trie.length * 2);
    larger.set(trie);
    trie = larger;
  }
  return (trieSize += FAN_OUT) - FAN_OUT;
}

function signedAt(bytes: Uint8Array, at: number, size: number): number {
  switch (size) {
    case 1:
      return (bytes[at] << 24) >> 24;
    case 2:
      return ((bytes[at] | (bytes[at + 1] << 8)) << 16) >> 16;
    case 4:
      return int32At(bytes, at);
    case 8:
      return int64At(bytes, at);
    default:
      return 0;
  }
}

export function displacementAt(bytes: Uint8Array, offset: number, form: Form): number {
  return signedAt(bytes, offset + form.keyLength, form.displacementSize);
}

/** For a direct branch, the distance from the next instruction to the target. */
export function immediateAt(bytes: Uint8Array, offset: number, form: Form): number {
  return signedAt(bytes, offset + form.keyLength + form.displacementSize, form.immediateSize);
}
