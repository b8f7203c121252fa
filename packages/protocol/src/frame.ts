import { encode } from '@atcute/cbor'
import { Decoder, type Fields, isMap } from './cbor/decode.ts'
import { CborScanner, MAP, NEGATIVE, TEXT, UNSIGNED } from './cbor/scanner.ts'
import type { Cid } from './cid.ts'
import { parseDatetime } from './datetime.ts'
import * as field from './fields.ts'
import {
  MAX_BLOCKS_BYTES,
  MAX_ENVELOPE_VALUES,
  MAX_FRAME_BYTES,
  MAX_OPS,
  MAX_SYNC_BLOCKS_BYTES,
} from './limits.ts'
import { mergeOps, type Op } from './ops.ts'
import { assertSize, Refusal } from './refusal.ts'

export const SUBSCRIBE_REPOS = '/xrpc/com.atproto.sync.subscribeRepos'

interface Sequenced {
  seq: number
  did: string
  /** Epoch milliseconds, or undefined where the upstream's `time` is not a timestamp. */
  time: number | undefined
}

export interface CommitMessage extends Sequenced {
  type: 'commit'
  rev: string
  since: string | null
  prevData: Cid | null
  commit: Cid
  blocks: Uint8Array
  ops: Op[]
  /** A legacy flag, which means that the PDS has left out ops or blocks. */
  tooBig: boolean
}

export interface SyncMessage extends Sequenced {
  type: 'sync'
  rev: string
  blocks: Uint8Array
}

export type RepoMessage =
  | CommitMessage
  | SyncMessage
  | (Sequenced & { type: 'identity'; handle?: string })
  | (Sequenced & { type: 'account'; active: boolean; status: string | null })

/** What a reader needs of a frame. It is read without decoding the rest, which may be damaged. */
export type Envelope =
  | { kind: 'message'; seq?: number; time?: string }
  | { kind: 'info' | 'error'; name?: string; message?: string }

const ENVELOPE_FIELDS = new Set(['op', 't', 'seq', 'time', 'name', 'error', 'message'])
const MAX_ENVELOPE_TEXT = 1000

export function encodeFrame(header: { op: number; t?: string }, body: Fields): Buffer {
  return Buffer.concat([encode(header), encode(body)])
}

/**
 * Never throws. A frame that cannot be read counts as a message with no seq, and a worker makes a dead letter of it.
 */
export function readEnvelope(frame: Uint8Array): Envelope {
  const scanner = new CborScanner(frame)
  const header: Fields = {}
  const body: Fields = {}
  try {
    readScalars(scanner, header)
    readScalars(scanner, body)
  } catch {
    // What was read before the damage still counts.
  }
  const text = (value: unknown) => (typeof value === 'string' ? value : undefined)
  if (header.op === -1) return { kind: 'error', name: text(body.error), message: text(body.message) }
  if (header.t === '#info') return { kind: 'info', name: text(body.name), message: text(body.message) }
  const seq = typeof body.seq === 'number' && body.seq >= 0 ? body.seq : undefined
  return { kind: 'message', seq, time: text(body.time) }
}

function readScalars(scanner: CborScanner, into: Fields): void {
  for (let pairs = scanner.expect(MAP); pairs > 0; pairs--) {
    const name = scanner.latin1(scanner.expect(TEXT))
    const start = scanner.offset
    if (ENVELOPE_FIELDS.has(name)) {
      const argument = scanner.head()
      if (scanner.type === TEXT) {
        const end = scanner.offset + Math.min(argument, MAX_ENVELOPE_TEXT)
        into[name] = scanner.bytes.toString('utf8', scanner.offset, end)
      } else if (scanner.type <= NEGATIVE && Number.isSafeInteger(argument)) {
        into[name] = scanner.type === UNSIGNED ? argument : -1 - argument
      }
      scanner.offset = start
    }
    scanner.skip()
  }
}

/** Decodes a `subscribeRepos` frame. Undefined means a type that the protocol says to skip. */
export function decodeFrame(frame: Uint8Array): RepoMessage | undefined {
  return decodeMessage(frame, MESSAGES, MAX_ENVELOPE_VALUES)
}

/** Decodes a frame of any event stream, given how to read each type of message. */
export function decodeMessage<Message>(
  frame: Uint8Array,
  readers: Map<string, (body: Fields) => Message>,
  maxValues: number,
): Message | undefined {
  assertSize('the frame', frame.length, MAX_FRAME_BYTES)
  try {
    const decoder = new Decoder(frame, maxValues)
    const header = decoder.rootMap()
    if (typeof header.op !== 'number') throw new TypeError('the header has no "op"')
    const read = header.op === 1 ? readers.get(field.text(header, 't')) : undefined
    if (!read) return undefined
    const body = decoder.rootMap()
    decoder.assertEnd()
    return read(body)
  } catch (error) {
    throw Refusal.from(error, 'malformed', 'frame')
  }
}

const MESSAGES = new Map<string, (body: Fields) => RepoMessage>([
  [
    '#commit',
    (body) => ({
      type: 'commit',
      seq: field.seq(body, 'seq'),
      did: field.did(body, 'repo'),
      time: parseDatetime(body.time),
      rev: field.tid(body, 'rev'),
      // Some PDSes send an empty string for a repo's first commit.
      since: body.since === '' ? null : field.optional(field.tid, body, 'since'),
      prevData: field.optional(field.link, body, 'prevData'),
      commit: field.link(body, 'commit'),
      blocks: readBlocks(body, MAX_BLOCKS_BYTES),
      ops: mergeOps(readOps(field.list(body, 'ops'))),
      tooBig: body.tooBig === true,
    }),
  ],
  [
    '#sync',
    (body) => ({
      type: 'sync',
      ...readSequenced(body),
      rev: field.tid(body, 'rev'),
      blocks: readBlocks(body, MAX_SYNC_BLOCKS_BYTES),
    }),
  ],
  [
    '#identity',
    (body) => ({
      type: 'identity',
      ...readSequenced(body),
      ...(typeof body.handle === 'string' && { handle: body.handle }),
    }),
  ],
  [
    '#account',
    (body) => ({
      type: 'account',
      ...readSequenced(body),
      active: field.flag(body, 'active'),
      status: field.optional(field.text, body, 'status'),
    }),
  ],
])

function readSequenced(body: Fields): Sequenced {
  return { seq: field.seq(body, 'seq'), did: field.did(body, 'did'), time: parseDatetime(body.time) }
}

function readBlocks(body: Fields, limit: number): Uint8Array {
  const blocks = field.bytes(body, 'blocks')
  assertSize('"blocks"', blocks.length, limit)
  return blocks
}

function readOps(ops: unknown[]): Op[] {
  if (ops.length > MAX_OPS) throw new Refusal('oversize', `${ops.length} ops is over the limit of ${MAX_OPS}`)
  return ops.map((op) => {
    if (!isMap(op)) throw new TypeError('each op must be a map')
    const action = op.action
    if (action !== 'create' && action !== 'update' && action !== 'delete') {
      throw new TypeError('"action" must be create, update or delete')
    }
    return {
      action,
      path: field.text(op, 'path'),
      cid: action === 'delete' ? null : field.link(op, 'cid'),
      prev: action === 'create' ? null : field.optional(field.link, op, 'prev'),
    }
  })
}
