import type { Labelers, Viewer } from '@skyweir/bsky'
import { listLabelers } from '@skyweir/labels'
import { isDid } from '@skyweir/protocol'
import type { Database } from '@skyweir/store'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { LRUCache } from 'lru-cache'
import { parseList, Token } from 'structured-headers'
import { XrpcError } from './errors.ts'

export const CONTENT_LABELERS = 'atproto-content-labelers'

/** Only the answering header can be this late. The labels themselves are read afresh. */
const FOLLOWED_MS = 1000

/** The headers by which a client chooses labelers, and is told which were applied. */
export class AcceptLabelers {
  /** Whether each is a default. */
  private readonly followed: LRUCache<'dids', Labelers>

  constructor(db: Database) {
    const fetchMethod = async () => {
      const labelers = (await listLabelers(db)).sort((a, b) => Number(a.isDefault) - Number(b.isDefault))
      return new Map(labelers.flatMap(({ dids, isDefault }) => dids.map((did) => [did, isDefault] as const)))
    }
    this.followed = new LRUCache({ max: 1, ttl: FOLLOWED_MS, fetchMethod, ignoreFetchAbort: true })
  }

  /** Undefined means the defaults. */
  async negotiate(
    request: FastifyRequest,
    reply: FastifyReply,
    _viewer?: Viewer,
  ): Promise<Labelers | undefined> {
    const header = request.headers['atproto-accept-labelers']
    const asked = header === undefined ? undefined : parse(String(header))
    const followed = await this.followed.forceFetch('dids')
    const applied = asked
      ? [...asked].filter(([did]) => followed.has(did))
      : [...followed].filter(([, isDefault]) => isDefault)
    reply.header(CONTENT_LABELERS, applied.map(([did, redacts]) => (redacts ? `${did};redact` : did)).join())
    reply.header('vary', 'atproto-accept-labelers')
    return asked
  }

  forget(): void {
    this.followed.clear()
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
