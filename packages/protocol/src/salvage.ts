// What can still be learnt from a `#commit` or `#sync` frame that was refused, however it is damaged or cut short.
import { assertBlockHash, readCarHeader, readVarint } from './car.ts'
import { BYTES, CborScanner, MAP, TEXT } from './cbor/scanner.ts'
import { openRepo, type SignedBytes } from './commit.ts'
import { parseDatetime } from './datetime.ts'
import { readEnvelope } from './frame.ts'
import { isDid } from './uri.ts'

export interface Salvaged {
  type: '#commit' | '#sync'
  /** Only a claim, until the commit's signature has been checked. */
  did: string
  seq: number | undefined
  time: number | undefined
  /** Set where the frame holds a commit block of that account, with a rev that is not in the future. */
  commit: { rev: string; signedBytes: SignedBytes } | undefined
}

/** Never throws. Undefined if the frame is of another type, or names no account. */
export function salvageFrame(frame: Uint8Array): Salvaged | undefined {
  const fields = readStrings(frame)
  const type = fields.get('t')?.toString()
  if (type !== '#commit' && type !== '#sync') return undefined
  const did = fields.get(type === '#commit' ? 'repo' : 'did')?.toString()
  const envelope = readEnvelope(frame)
  if (!isDid(did) || envelope.kind !== 'message') return undefined
  const car = fields.get('blocks')
  return {
    type,
    did,
    seq: envelope.seq,
    time: parseDatetime(envelope.time),
    commit: car && findCommit(car, did),
  }
}

const WANTED = new Set(['t', 'repo', 'did', 'blocks'])

/**
 * The `WANTED` fields of the header and the body. A field that runs past the end of the frame is returned cut short.
 */
function readStrings(frame: Uint8Array): Map<string, Buffer> {
  const fields = new Map<string, Buffer>()
  const scanner = new CborScanner(frame)
  try {
    for (let maps = 2; maps > 0; maps--) {
      for (let pairs = scanner.expect(MAP); pairs > 0; pairs--) {
        const name = scanner.latin1(scanner.expect(TEXT))
        const start = scanner.offset
        const length = scanner.head()
        if (WANTED.has(name) && (scanner.type === TEXT || scanner.type === BYTES))
          fields.set(name, scanner.bytes.subarray(scanner.offset, scanner.offset + length))
        scanner.offset = start
        scanner.skip()
      }
    }
  } catch {
    // What was read before the damage still counts.
  }
  return fields
}

/** Looks for the CAR's root, and reads no other block. */
function findCommit(car: Buffer, did: string): Salvaged['commit'] {
  try {
    const input = new CborScanner(car)
    const next = () => car.subarray(input.advance(readVarint(input)), input.offset)
    const root = readCarHeader(next())
    let section = next()
    while (section.toString('latin1', 0, root.length) !== root) section = next()
    const block = section.subarray(root.length)
    assertBlockHash(root, block)
    const commit = openRepo(root, new Map([[root, block]]))
    return commit.did === did ? commit : undefined
  } catch {
    return undefined
  }
}
