// Authentication and rate limiting for XRPC calls.
import type { Viewer } from '@skyweir/bsky'
import type { Method } from '@skyweir/bsky/xrpc'
import { BadToken, readServiceToken, type ServiceToken } from '@skyweir/protocol'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { ApiContext } from './context.ts'

export interface Admitted {
  viewer: Viewer | undefined
  /** The token's audience, if that is another service. The method must check it before passing the token on. */
  onwardTo: string | undefined
}

/**
 * Authenticates a request and counts it against a rate limit. If a stored key verifies the token, the request
 * counts against the viewer. Otherwise it counts against the IP address, before any DID lookup, so that
 * forged tokens cannot cause unlimited lookups.
 */
export async function admit(
  api: ApiContext,
  method: Method,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<Admitted> {
  const { rateLimit, documents, service } = api
  let token: ServiceToken | undefined
  try {
    token = tokenOf(api, method, request.headers.authorization)
  } finally {
    if (!token) await rateLimit.take(request, reply)
  }
  if (!token) return { viewer: undefined, onwardTo: undefined }

  const did = token.issuer
  const stored = await documents.stored(did)
  let id = stored?.signingKey && token.isSignedBy(stored.signingKey) ? stored.id : undefined
  await rateLimit.take(request, reply, id === undefined ? undefined : did)
  if (id === undefined) {
    // The account is new here, or has changed its key.
    const identity = await documents.fetch(did)
    if (!identity?.signingKey) throw new BadToken('BadJwtIss', `${did} has no signing key`)
    if (!token.isSignedBy(identity.signingKey))
      throw new BadToken('BadJwtSignature', `the token is not signed by ${did}`)
    id = identity.actor
  }
  // The rev was read before the method runs, so the response is at least this recent. The viewer's PDS uses
  // the header to add the viewer's newer records to the response.
  if (stored?.rev) reply.header('atproto-repo-rev', stored.rev)
  return { viewer: { id, did }, onwardTo: service.isAudience(token.audience) ? undefined : token.audience }
}

function tokenOf(
  { service }: ApiContext,
  method: Method,
  authorization: string | undefined,
): ServiceToken | undefined {
  const jwt = /^Bearer +(.*)$/i.exec(authorization ?? '')?.[1]
  if (method.access === 'public' || (jwt === undefined && method.access === 'anyone')) return undefined
  if (jwt === undefined) throw new BadToken('AuthMissing', 'Authentication Required')
  const token = readServiceToken(jwt.trim(), Date.now())
  if (!method.callsOnward && !service.isAudience(token.audience)) {
    throw new BadToken('BadJwtAudience', `the token's "aud" must be ${service.identity.did}`)
  }
  if (token.method !== method.nsid && (!method.callsOnward || token.method !== method.callsOnward)) {
    throw new BadToken('BadJwtLexiconMethod', `the token's "lxm" must be ${method.nsid}`)
  }
  return token
}
