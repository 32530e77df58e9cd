import test from 'ava';
import { resultTypeOf } from '../../src/facts/names/results.js';
import { parseSignature, pointeeOf, shortName } from '../../src/support/signatures.js';

test('a const method is a member, with its scope and parameters', (t) => {
  t.like(parseSignature('_ZNK3app6Canvas4drawEPKNS_5ShapeERSt6vectorIiSaIiEE'), {
    scope: 'app::Canvas',
    name: 'draw',
    parameters: ['app::Shape const*', 'std::vector<int, std::allocator<int> >&'],
    isMember: true,
  });
});

test('any other scoped function may be static', (t) => {
  t.like(parseSignature('_ZN6Canvas4drawEP5Shape'), { scope: 'Canvas', isMember: false, isClone: false });
});

test("an operator's angle brackets are no template's", (t) => {
  t.like(parseSignature('_ZN3LoglsERK5Shape'), { scope: 'Log', name: 'operator<<', parameters: ['Shape const&'] });
});

test("a template's return type is not part of its scope", (t) => {
  t.like(parseSignature('_ZN3app5visitIiEE3BigP5ShapeT_'), { scope: 'app', parameters: ['Shape*', 'int'] });
});

test('a clone is told from a mere renaming', (t) => {
  t.true(parseSignature('_Z4areaP5Shape.isra.0')!.isClone);
  t.false(parseSignature('_Z4areaP5Shape.lto_priv.0')!.isClone);
});

test('what is no function has no signature', (t) => {
  t.deepEqual(
    ['main', '_ZTV5Shape', '_ZThn8_N4File4readEv', '_ZN3app7counterE', '_Zbroken'].map(parseSignature),
    Array(5).fill(undefined),
  );
});

test('only one level of pointer is taken off', (t) => {
  t.deepEqual(['Shape const*', 'Shape&&', 'Shape**', 'Shape'].map(pointeeOf), ['Shape', 'Shape', 'Shape*', undefined]);
});

test('a standard accessor returns its element, unless a deleter or a clone may make it something else', (t) => {
  const results = {
    _ZNSt6vectorIP5ShapeSaIS1_EEixEm: 'Shape*&',
    _ZNKSt3__110unique_ptrI5ShapeNS_14default_deleteIS1_EEEptB7v160006Ev: 'Shape&',
    _ZNSt3mapIiP5ShapeSt4lessIiESaISt4pairIKiS1_EEE2atERS5_: 'Shape*&',
    _ZNKSt10unique_ptrI5Shape6CloserE3getEv: undefined,
    '_ZNSt6vectorIP5ShapeSaIS1_EEixEm.isra.0': undefined,
    _ZNSt6vectorIP5ShapeSaIS1_EE4dataEv: undefined,
    _ZN3app6vectorIP5ShapeEixEm: undefined,
  };
  for (const [symbol, type] of Object.entries(results)) t.is(resultTypeOf(parseSignature(symbol)!), type, symbol);
});

test('a short name drops parameters and template arguments', (t) => {
  t.is(shortName('_ZNSt6vectorIiSaIiEE9push_backERKi'), 'std::vector<>::push_back');
});
