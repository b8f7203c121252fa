// What every request for a document or a handle has in common.
import { parseObject, type Reply, type Request } from '@skyweir/network'
import type { Fields } from '@skyweir/protocol'
import { UnknownDid } from './unknown-did.ts'

export const LOOKUP = { maxBytes: 64_000, timeoutMs: 5000, patienceMs: 5000 }

export interface Asking extends Pick<Request, 'rank' | 'evenUncounted'> {
  /** How many earlier answers were not believed. Each new try starts at another directory, in case one is behind. */
  tries?: number
}

/** A path below a URL that may have a path of its own. */
export function under(base: string, path: string): URL {
  return new URL(`${base.replace(/\/+$/, '')}/${path}`)
}

/** Throws `UnknownDid` where the host says that there is none, and any other error where it is out of order. */
export function readDocument(did: string, origin: string, { status, body }: Reply): Fields {
  if (status === 404 || status === 410) throw new UnknownDid(`${did} has no document (${status})`, true)
  if (status !== 200) throw new Error(`${origin} answered ${status}`)
  const document = parseObject(body.toString())
  if (!document) throw new Error(`the answer of ${origin} for ${did} is not a DID document`)
  if (document.id !== did) throw new UnknownDid(`the document for ${did} has another id`, true)
  return document
}
