import test from 'ava';
import fc from 'fast-check';
import { IgnoreList, InputError } from '../../src/index.js';
import { compileGlob, escapeGlob } from '../../src/rollout/glob.js';

const CALL = {
  address: 0x12ab,
  symbols: ['_ZN4shop8checkoutEPKNS_7PaymentE.isra.0'],
  classes: [{ name: 'shop::Payment', mangledName: 'N4shop7PaymentE' }],
  sourceFile: '/build/café/src/shop.cc',
};

const exempts = (list: string | Uint8Array) => new IgnoreList().add(list).exempt(CALL) !== undefined;

const MATCHING = [
  'fun:_ZN4shop8checkoutEPKNS_7PaymentE',
  'fun:shop::checkout',
  'fun:shop::checkout(shop::Payment const*)',
  'fun:*check?ut*',
  'fun:shop::{refund,checkout}',
  'fun:shop::[a-d]heckout',
  'type:shop::Payment',
  'type:N4shop*',
  'src:shop.cc',
  'src:./src/*',
  'src:/build/*.cc',
  'addr:0x12AB',
  'addr:12ab',
  '0x00012ab',
  ' \tFUN : shop::checkout \u00a0 # why',
  '[cfi-vcall|cfi-icall]\nfun:*',
  '[address]\nglobal:x\n[cfi*]\nfun:*',
];
for (const list of MATCHING) test(`${JSON.stringify(list)} matches`, (t) => t.true(exempts(list)));

const OTHERS = [
  '',
  '# fun:*',
  'fun:checkout',
  'fun:shop::check',
  'fun:shop::[!c]heckout',
  'fun:shop::check\\*',
  'fun:shop::Payment',
  'type:Payment',
  'src:hop.cc',
  'src:shop_cc',
  'addr:0x12a',
  '[address]\nfun:*',
];
for (const list of OTHERS) test(`${JSON.stringify(list)} does not match`, (t) => t.false(exempts(list)));

const utf16 = (text: string) => Buffer.from(text, 'utf16le');

test('UTF-8, marked UTF-16 and any line end give the same rules', (t) => {
  for (const end of ['\n', '\r\n', '\r']) {
    const text = ['fun:gone ', '', 'src:café/*', ''].join(end);
    const marked = `\ufeff${text}`;
    for (const contents of [marked, Buffer.from(text), Buffer.from(marked), utf16(marked), utf16(marked).swap16()]) {
      const list = new IgnoreList().add(contents, 'list');
      t.is(list.exempt(CALL), 'exempted by the rule src:café/*');
      t.deepEqual(list.unmatchedRules(), [{ origin: 'list:1', text: 'fun:gone' }]);
    }
  }
});

test('lists that were joined with their byte-order marks are read', (t) => {
  t.true(exempts(Buffer.from('\ufefffun:gone\n\ufeff# theirs\n\ufefffun:*\n')));
});

test('UTF-16 without its mark is refused', (t) => {
  t.throws(() => exempts(utf16('# ours\nfun:*')), { instanceOf: InputError, message: /save the list as UTF-8/ });
});

test('a code page is harmless in a comment, and refused in a rule', (t) => {
  t.true(exempts(Buffer.from('# café\nfun:*', 'latin1')));
  t.throws(() => exempts(Buffer.from('\nsrc:café/*', 'latin1')), {
    instanceOf: InputError,
    message: /^line 2:.*UTF-8/,
  });
});

test('a line that is no rule is refused', (t) => {
  for (const line of ['checkout', 'face', 'global:x', 'fun:', 'addr:main']) {
    t.throws(() => exempts(`#\n${line}`), { instanceOf: InputError, message: /^line 2: / });
  }
});

test('a rule that an earlier one shadows still counts as matching', (t) => {
  const list = new IgnoreList().add('fun:*\ntype:*');
  list.exempt(CALL);
  t.deepEqual(list.unmatchedRules(), []);
});

test('any text is a pattern, and its escaped form matches that text alone', (t) => {
  const text = fc.string({ unit: fc.constantFrom(...'ab*?[]{},-!^\\().é') });
  const property = fc.property(text, text, (name, other) => {
    const escaped = compileGlob(escapeGlob(name));
    return compileGlob(name)(name) && escaped(name) && (!escaped(other) || [name, escapeGlob(name)].includes(other));
  });
  t.notThrows(() => fc.assert(property, { seed: 1, numRuns: 2000 }));
});
