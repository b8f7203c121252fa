// Seeded damage to bytes, text and JSON, leaning to where parsers go wrong: lengths, depths and special names.
const hex = (text) => Buffer.from(text, 'hex')

/** Heads of CBOR items that promise much, and varints that do not end. */
const HEADS = ['5bffffffffffffffff', '7a7fffffff', '9affffffff', 'bb0000000100000000', '1bffffffffffffffff']
  .concat([
    '3b001fffffffffffff',
    '9f',
    'bf',
    '5f',
    'ff',
    'fb7ff8000000000000',
    'd82a',
    'd82a40',
    'f7',
    'ffffffffff01',
  ])
  .map(hex)
const WORDS = [
  ...['', ' ', '0', '-1', '-0', '1e999', 'NaN', 'Infinity', '0x10', '1.5', '2147483648', '9007199254740993'],
  ...[
    '99999999999999999999',
    '\0',
    '\ud800',
    '\u202e',
    '😀',
    'é',
    '%',
    '%00',
    '"',
    "'",
    '\\',
    '=',
    ';',
    ',',
    '_',
    '/',
  ],
  ...[
    '#',
    '#main',
    '__proto__',
    'constructor',
    'toString',
    '$type',
    '$link',
    '$bytes',
    'blob',
    'at://',
    'did:',
    'self',
  ],
  ...[
    '0000-00-00T00:00:00Z',
    '9999-12-31T23:59:59.999-23:59',
    'Thu, 01 Jan 275760 00:00:00 GMT',
    'https://[',
    'a.b.c',
  ],
]
const VALUES = [null, true, false, 0, -1, 1.5, 2 ** 31, 2 ** 53, -(2 ** 53), [], {}, [[]], [null], ...WORDS]

const again = (random, value, change) => {
  let result = change(value)
  while (random.chance(0.4)) result = change(result)
  return result
}

export function mutateBytes(random, original) {
  return again(random, Buffer.from(original), (bytes) => {
    const at = random.below(bytes.length)
    const span = 1 + random.below(random.pick([2, 8, 64, 1024]))
    const put = (removed, ...parts) =>
      Buffer.concat([bytes.subarray(0, at), ...parts, bytes.subarray(at + removed)])
    const elsewhere = random.below(bytes.length)
    return random.pick([
      () => put(1, Buffer.of(bytes[at] ^ (1 << random.below(8)))),
      () => put(1, Buffer.of(random.below(256))),
      () => put(1, Buffer.of(bytes[at] + random.pick([1, -1]))),
      () => put(random.below(2), random.pick(HEADS)),
      () => put(span),
      () => put(bytes.length),
      () => put(random.pick([0, span]), bytes.subarray(elsewhere, elsewhere + span)),
      () =>
        put(
          0,
          Buffer.alloc(random.pick([3, 130, 20_000], 3) * 3, random.pick([hex('81'), hex('a16161'), '['])),
        ),
    ])()
  })
}

export function mutateText(random, original) {
  return again(random, original, (text) => {
    const at = random.below(text.length + 1)
    const put = (removed, part) => text.slice(0, at) + part + text.slice(at + removed)
    return random.pick([
      () => put(random.below(4), random.pick(WORDS)),
      () => put(1, String.fromCharCode(random.below(128))),
      () => put(1 + random.below(8), ''),
      () => put(0, text.slice(at, at + 1 + random.below(6)).repeat(random.pick([2, 20, 2000], 3))),
      () => text.replace(/\d+/g, (digits) => (random.chance(0.3) ? random.pick(WORDS) : digits)),
    ])()
  })
}

const isPlain = (value) =>
  Array.isArray(value) || (value !== null && Object.getPrototypeOf(value ?? 0) === Object.prototype)
const partsOf = (value) => [value, ...(isPlain(value) ? Object.values(value).flatMap(partsOf) : [])]

/** Leaves the original as it is. Whatever is not an array or a plain object is taken whole. */
export function mutateValue(random, original) {
  const parts = partsOf(original)
  const fresh = (old) =>
    random.pick([
      () => random.pick(VALUES),
      () => (typeof old === 'string' ? mutateText(random, old) : random.pick(VALUES)),
      () => random.pick(parts),
      () => random.pick(parts.filter((part) => typeof part === typeof old).concat([old])),
      () => Array.from({ length: random.pick([2, 250], 3) }, () => (partsOf(old).length < 30 ? old : 0)),
      () => Array.from({ length: random.pick([1, 140], 3) }).reduce((inner) => [inner], old),
    ])()
  function change(value, depth) {
    if (!isPlain(value) || (depth > 0 && random.chance(0.12))) return fresh(value)
    const entries = Object.entries(value)
    const at = random.below(entries.length)
    const roll = entries.length === 0 ? 0 : random.below(12)
    if (roll === 0) entries.push([random.pick(WORDS), fresh(entries[at]?.[1] ?? null)])
    else if (roll === 1) entries.splice(at, 1)
    else if (roll === 2) entries[at][0] = random.pick(WORDS)
    else entries[at][1] = change(entries[at][1], depth + 1)
    return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries)
  }
  return again(random, original, (value) => change(value, 0))
}
