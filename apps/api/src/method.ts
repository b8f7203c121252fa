import type { Reading, State, Viewer } from '@skyweir/bsky'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Admitted } from './admit.ts'
import type { Misses } from './misses.ts'
import type { Parts } from './parts.ts'

/** One request, as a method sees it. */
export interface Call extends Reading, Admitted {
  state: State
  misses: Misses
  parts: Parts
  request: FastifyRequest
  reply: FastifyReply
}

export interface SignedCall extends Call {
  viewer: Viewer
}

export interface Method {
  nsid: string
  /**
   * - `public`: the same for everyone, so a token is ignored.
   * - `anyone`: a token is optional.
   * - `viewer`: it needs one.
   * - `owner`: it needs one, and is about what the viewer keeps here. It uses the primary, and so reads its own writes.
   */
  access: 'public' | 'anyone' | 'viewer' | 'owner'
  /** The method of another service that a token may be for in its place. */
  callsOnward?: string
  /** The parameters or the input have been checked against the lexicon, and its defaults filled in. */
  handle(given: never, call: never): Promise<unknown>
}

/** `limit`, and whatever else is `Defaulted`, is always there. */
type Given<Params, Defaulted extends keyof Params> = Params &
  Required<Pick<Params, Defaulted | ('limit' & keyof Params)>>

function define<C extends Call>(access: Method['access']) {
  return <Params, Output = void, Defaulted extends keyof Params = never>(
    nsid: string,
    handle: (given: Given<Params, Defaulted>, call: C) => Promise<Output>,
  ): Method => ({ nsid, access, handle })
}

export const publicMethod = define<Call>('public')
export const method = define<Call>('anyone')
export const viewerMethod = define<SignedCall>('viewer')
export const ownerMethod = define<SignedCall>('owner')
