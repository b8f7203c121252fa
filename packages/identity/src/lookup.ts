// What the HTTP requests for DID documents and handles have in common.
import { parseObject, type Reply, type Request } from '@skyweir/network'
import type { Fields } from '@skyweir/protocol'
import { UnknownDid } from './unknown-did.ts'

export const LOOKUP = { maxBytes: 64_000, timeoutMs: 5000, patienceMs: 5000 }

export interface Asking extends Pick<Request, 'rank' | 'evenUncounted'> {
  /**
   * How many earlier answers seemed out of date. Each new try starts at another PLC directory, in case one is
   * behind.
   */
  tries?: number
}

/** Appends a path to a base URL, and keeps any path that the base has. */
export function under(base: string, path: string): URL {
  return new URL(`${base.replace(/\/+$/, '')}/${path}`)
}

/** Throws `UnknownDid` if the host has no document for this DID, and a plain error if the host is failing. */
export function readDocument(did: string, origin: string, { status, body }: Reply): Fields {
  if (status === 404 || status === 410) throw new UnknownDid(`${did} has no document (${status})`, true)
  if (status !== 200) throw new Error(`${origin} answered ${status}`)
  const document = parseObject(body.toString())
  if (!document) throw new Error(`the answer of ${origin} for ${did} is not a DID document`)
  if (document.id !== did) throw new UnknownDid(`the document for ${did} has another id`, true)
  return document
}
