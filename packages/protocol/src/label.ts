import { encode } from '@atcute/cbor'
import { toBase64 } from '@atcute/multibase'
import { type Fields, isMap } from './cbor/decode.ts'
import type { SignedBytes } from './commit.ts'
import { formatDatetime, parseDatetime } from './datetime.ts'
import * as field from './fields.ts'
import { decodeMessage } from './frame.ts'
import { MAX_LABEL_KEY_BYTES, MAX_LABEL_VALUE_BYTES, MAX_LABELS } from './limits.ts'
import { assertSize, Refusal } from './refusal.ts'

export const SUBSCRIBE_LABELS = '/xrpc/com.atproto.label.subscribeLabels'

/** The fields that a label's signature covers, where they are present. */
const SIGNED = ['ver', 'src', 'uri', 'cid', 'val', 'neg', 'cts', 'exp']
const VALUES_IN_A_LABEL = 20
const MAX_CID_LENGTH = 200
const MAX_SIGNATURE_BYTES = 200

export interface Label {
  src: string
  uri: string
  cid: string | null
  val: string
  neg: boolean
  /** In UTC, to the microsecond. */
  createdAt: string
  expiresAt: string | null
  /** The signed fields and the signature, in JSON form. */
  value: Fields
  /** The signature is empty if the label has none. */
  signedBytes: SignedBytes
}

/** Whether a label with this value removes its subject, for a reader who has asked its labeler to redact. */
export function isTakedown(val: string): boolean {
  return val === '!takedown' || val === '!suspend'
}

/** A `subscribeLabels` frame, whose labels are yet to be read. Undefined means a type to skip. */
export function decodeLabelsFrame(frame: Uint8Array): { seq: number; labels: unknown[] } | undefined {
  return decodeMessage(frame, MESSAGES, MAX_LABELS * VALUES_IN_A_LABEL)
}

const MESSAGES = new Map([
  [
    '#labels',
    (body: Fields) => {
      const labels = field.list(body, 'labels')
      if (labels.length > MAX_LABELS)
        throw new Refusal('oversize', `${labels.length} labels is over the limit of ${MAX_LABELS}`)
      return { seq: field.seq(body, 'seq'), labels }
    },
  ],
])

/** Throws a `Refusal`. */
export function readLabel(label: unknown): Label {
  try {
    if (!isMap(label)) throw new TypeError('it must be a map')
    if ((label.ver ?? 1) !== 1) throw new TypeError('"ver" must be 1')
    const [src, uri, val] = [field.did(label, 'src'), word(label, 'uri'), word(label, 'val')]
    assertSize('"val"', Buffer.byteLength(val), MAX_LABEL_VALUE_BYTES)
    assertSize('"src" with "uri"', Buffer.byteLength(src + uri), MAX_LABEL_KEY_BYTES)
    const cid = field.optional(field.text, label, 'cid') || null
    if (cid && (cid.length > MAX_CID_LENGTH || /\W/.test(cid))) throw new TypeError('"cid" must be a CID')
    const neg = field.optional(field.flag, label, 'neg') ?? false
    const [createdAt, expiresAt] = [instant(label, 'cts'), field.optional(instant, label, 'exp')]
    const signature = field.optional(field.bytes, label, 'sig')
    assertSize('"sig"', signature?.length ?? 0, MAX_SIGNATURE_BYTES)

    const signed = Object.fromEntries(
      SIGNED.filter((name) => name in label).map((name) => [name, label[name]]),
    )
    const value = signature ? { ...signed, sig: { $bytes: toBase64(signature) } } : signed
    const signedBytes = { message: encode(signed), signature: signature ?? new Uint8Array() }
    return { src, uri, cid, val, neg, createdAt, expiresAt, value, signedBytes }
  } catch (error) {
    throw Refusal.from(error, 'bad-label', 'label')
  }
}

function word(label: Fields, name: string): string {
  const text = field.text(label, name)
  if (text === '' || text.includes('\0')) throw new TypeError(`"${name}" must not be empty, nor hold U+0000`)
  return text
}

/** Reads a datetime to the microsecond, since a label and its negation may share a millisecond. */
function instant(label: Fields, name: string): string {
  const text = field.text(label, name)
  const ms = parseDatetime(text)
  if (ms === undefined) throw new TypeError(`"${name}" must be a datetime`)
  return formatDatetime(ms).replace('Z', `${/[.,]\d{3}(\d{1,3})/.exec(text)?.[1] ?? ''}Z`)
}
