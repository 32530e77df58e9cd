import test from 'ava';
import { CLANG, compile, load, spell, testWith } from './programs.js';

const SECTIONS = '-O2 -fno-ipa-icf -ffunction-sections -fdata-sections -Wl,--gc-sections';

for (const [compiler, flags, linker] of [
  ['g++', `-gdwarf-5 ${SECTIONS}`, 'ld'],
  ['g++', `-gdwarf-4 ${SECTIONS}`, 'ld'],
  ['g++', `-gdwarf-4 ${SECTIONS} -fuse-ld=gold`, 'ld.gold'],
  ['g++', `-gdwarf-5 ${SECTIONS} -fuse-ld=mold`, 'mold'],
  [CLANG, `-gdwarf-5 ${SECTIONS.replace(' -fno-ipa-icf', '')} -fuse-ld=lld-16`, 'ld.lld-16'],
]) {
  testWith(compiler, linker)(`ignores what is discarded by ${linker} from ${compiler} ${flags.split(' ')[0]}`, (t) => {
    const { info, address, warnings } = load(compile(compiler, flags, ['linking.cc']));
    t.deepEqual(
      info.functionsAt(address('main')).map(({ name }) => name),
      ['main'],
    );
    t.deepEqual(info.functionsAt(address('_start')), []);
    t.is(info.lineAt(address('_start')), undefined);
    t.is(info.globalAt(address('main')), undefined);
    t.is(spell(info.globalAt(address('table'))?.type), 'Table*');
    t.deepEqual(warnings, []);
  });
}

testWith('ld.gold')('gives every function that was folded into an address', (t) => {
  const { info, address } = load(compile('g++', `-g ${SECTIONS} -fuse-ld=gold -Wl,--icf=all`, ['linking.cc']));
  const folded = info.functionsAt(address('_Z7catLegsP3Cat'));
  t.deepEqual(folded.map(({ parameters }) => spell(parameters[0])).sort(), ['Cat*', 'Table*']);
});

test('finds a function from its cold part', (t) => {
  const { info, address } = load(compile('g++', '-g -O2', ['linking.cc']));
  const cold = address('_Z5splitP3Cati.cold');
  const [split] = info.functionsAt(cold);
  t.is(split, info.functionsAt(address('_Z5splitP3Cati'))[0]);
  t.true(split.variablesAt(cold).some(({ name, inScope }) => name === 'cat' && inScope));
});
