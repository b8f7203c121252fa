import type { Labelers, Viewer } from '@skyweir/bsky'
import type { Database } from '@skyweir/db'
import type { Ingest } from '@skyweir/indexer'
import { readStandings, readViewerIds, type Standing, withoutTakenDown } from '@skyweir/labels'
import { isDid, XrpcError } from '@skyweir/protocol'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { LRUCache } from 'lru-cache'
import { parseList, Token } from 'structured-headers'
import { ViewersLabelers } from './viewers-labelers.ts'

export const CONTENT_LABELERS = 'atproto-content-labelers'

/** How long the followed labelers are cached. Only the response header and a labeler's takedown lag by this. */
const KNOWN_MS = 1000

interface Known {
  followed: Map<string, Standing>
  /** The ids of a personal AppView's viewers. */
  viewers: Set<number>
}

/** Reads a request's `atproto-accept-labelers`, and answers with `atproto-content-labelers`. */
export class AcceptLabelers {
  private readonly known: LRUCache<'all', Known>
  private readonly viewersLabelers: ViewersLabelers

  constructor(db: Database, ingest: Ingest) {
    const fetchMethod = async () => {
      const [followed, viewers] = await Promise.all([readStandings(db), readViewerIds(db)])
      return { followed, viewers }
    }
    this.known = new LRUCache({ max: 1, ttl: KNOWN_MS, fetchMethod, ignoreFetchAbort: true })
    this.viewersLabelers = new ViewersLabelers(ingest, () => this.forget())
  }

  /** Returns the labelers to apply, or undefined for the defaults if the request has no such header. */
  async negotiate(
    request: FastifyRequest,
    reply: FastifyReply,
    viewer?: Viewer,
  ): Promise<Labelers | undefined> {
    const header = request.headers['atproto-accept-labelers']
    const asked = header === undefined ? undefined : parse(String(header))
    const { followed, viewers } = await this.known.forceFetch('all')
    if (asked && viewer && viewers.has(viewer.id))
      void this.viewersLabelers.follow([...asked.keys()].filter((did) => !followed.has(did)))
    const accepted = asked && withoutTakenDown(asked, followed)
    const applied = accepted
      ? [...accepted].filter(([did]) => followed.has(did))
      : [...followed].flatMap(([did, { isDefault }]) => (isDefault ? [[did, true] as const] : []))
    reply.header(CONTENT_LABELERS, applied.map(([did, redacts]) => (redacts ? `${did};redact` : did)).join())
    reply.header('vary', 'atproto-accept-labelers')
    return accepted
  }

  forget(): void {
    this.known.clear()
  }
}

function parse(header: string): Labelers {
  const labelers: Labelers = new Map()
  try {
    for (const [item, parameters] of parseList(header)) {
      const did = item instanceof Token ? item.toString() : item
      if (!isDid(did)) throw new TypeError('not a DID')
      labelers.set(did, labelers.get(did) || parameters.get('redact') === true)
    }
  } catch {
    throw new XrpcError(
      'InvalidRequest',
      'atproto-accept-labelers must be DIDs with commas between, each with or without ;redact',
    )
  }
  return labelers
}
