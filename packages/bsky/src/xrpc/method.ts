// What a method is, and what the server gives it for each request.
import type { AppBskyFeedGetFeedSkeleton } from '@atproto/api'
import type { Database } from '@skyweir/db'
import type { AgeRules } from '../age-rules.ts'
import type { State } from '../hydration/state.ts'
import type { Miss } from '../miss.ts'
import type { Reading, Viewer } from '../reading.ts'
import type { Trend } from '../search/trends.ts'

/** One request, as a method sees it. */
export interface Call extends Reading {
  state: State
  misses: Misses
  /** For a read that must see the caller's latest write. `db` may be a replica. */
  primary: Database
  /** The token's audience, if that is another service. The method must check it before passing the token on. */
  onwardTo: string | undefined
  generators: FeedGenerators
  ageRules: AgeRules
  trends(): Promise<Trend[]>
}

/** Fetches what a request needs and the index lacks. A result of true means that the index may now have more. */
export interface Misses {
  readonly hasFetched: boolean
  /** Waits until one fetch has stored something, and then briefly for the rest. */
  fetch(misses: Miss[]): Promise<boolean>
  /** Waits for every fetch, up to the call's time limit. */
  fetchAll(misses: Miss[]): Promise<boolean>
  /** The time since which the index has all that an account wrote. */
  knownSince(did: string): Promise<number>
  /** The DID of each of these handles that the network confirms. */
  findHolders(handles: string[]): Promise<(string | undefined)[]>
}

/** The outside services that choose the posts of custom feeds. */
export interface FeedGenerators {
  /** Undefined if the DID cannot be resolved, and null if its document names no generator. */
  originOf(did: string): Promise<string | null | undefined>
  ask(origin: string, params: SkeletonParams): Promise<AppBskyFeedGetFeedSkeleton.OutputSchema>
}

export type SkeletonParams = { feed: string; limit: number; cursor?: string }

export interface SignedCall extends Call {
  viewer: Viewer
}

export interface Method {
  nsid: string
  /**
   * - `public`: the same for everyone, so a token is ignored.
   * - `anyone`: a token is optional.
   * - `viewer`: a token is required.
   * - `owner`: a token is required, and the method uses the viewer's private state. It runs on the primary,
   *   so that the viewer reads their own writes.
   */
  access: 'public' | 'anyone' | 'viewer' | 'owner'
  /** Another service's method that this one calls. A token whose `lxm` is that method is accepted too. */
  callsOnward?: string
  /** The parameters or the input have been checked against the lexicon, and its defaults filled in. */
  handle(given: never, call: never): Promise<unknown>
}

/** Marks `limit` and the `Defaulted` parameters as present, since the lexicon's defaults fill them in. */
type Given<Params, Defaulted extends keyof Params> = Params &
  Required<Pick<Params, Defaulted | ('limit' & keyof Params)>>

export function defineMethod<C extends Call>(access: Method['access']) {
  return <Params, Output = void, Defaulted extends keyof Params = never>(
    nsid: string,
    handle: (given: Given<Params, Defaulted>, call: C) => Promise<Output>,
  ): Method => ({ nsid, access, handle })
}

export const publicMethod = defineMethod<Call>('public')
export const method = defineMethod<Call>('anyone')
export const viewerMethod = defineMethod<SignedCall>('viewer')
export const ownerMethod = defineMethod<SignedCall>('owner')
