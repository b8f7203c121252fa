// Calls a custom feed's generator on behalf of a client.
import type { IncomingHttpHeaders } from 'node:http'
import type { AppBskyFeedGetFeedSkeleton } from '@atproto/api'
import { type FeedGenerators, GET_SKELETON, type SkeletonParams } from '@skyweir/bsky/xrpc'
import { NotYet, parseObject, type Reply } from '@skyweir/network'
import { XrpcError } from '@skyweir/protocol'
import { describeError } from '@skyweir/runtime'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { ApiContext } from './context.ts'

const LIMITS = { maxBytes: 1_000_000, timeoutMs: 10_000, patienceMs: 3000, evenUncounted: true }
const MAX_BRACKETS = 3000

/** The request on whose behalf a generator is asked. */
interface Caller {
  request: FastifyRequest
  reply: FastifyReply
  onwardTo: string | undefined
}

export function feedGenerators(api: ApiContext, caller: Caller): FeedGenerators {
  return {
    originOf: (did) => api.documents.serviceOf(did, '#bsky_fg', 'BskyFeedGenerator'),
    ask: (origin, params) => askGenerator(api, caller, origin, params),
  }
}

async function askGenerator(
  { ingest, log, catalog }: ApiContext,
  caller: Caller,
  origin: string,
  params: SkeletonParams,
) {
  const { feed, limit, cursor } = params
  const url = new URL(
    `${origin}/xrpc/${GET_SKELETON}?${new URLSearchParams({ feed, limit: String(limit), ...(cursor && { cursor }) })}`,
  )
  const reply = await ingest.http
    .request(url, { ...LIMITS, headers: onwardHeaders(caller) })
    .catch((error) => {
      log.debug({ feed, error: describeError(error) }, 'a feed generator failed')
      if (error instanceof NotYet) caller.reply.header('retry-after', Math.ceil(error.waitMs / 1000))
      throw new XrpcError('UpstreamFailure', 'feed unavailable', 502)
    })
  const body = parseObject(reply.body.toString(), MAX_BRACKETS)
  if (reply.status !== 200) throw refusal(reply, body)
  try {
    catalog.assertOutput(GET_SKELETON, body)
  } catch (error) {
    throw new XrpcError(
      'InvalidFeedResponse',
      `feed provided an invalid response: ${describeError(error)}`,
      502,
    )
  }
  const language = reply.headers['content-language']
  if (language) caller.reply.header('content-language', language)
  return body as unknown as AppBskyFeedGetFeedSkeleton.OutputSchema
}

/**
 * The headers to forward. A token addressed to this AppView is not forwarded: the generator could replay it
 * here.
 */
function onwardHeaders({ request, onwardTo }: Caller): IncomingHttpHeaders {
  const isPassed = (name: string) =>
    /^(accept-language|x-bsky-topics|x-atproto-.*)$/.test(name) || (name === 'authorization' && onwardTo)
  return Object.fromEntries(Object.entries(request.headers).filter(([name]) => isPassed(name)))
}

/**
 * A generator's 4xx XRPC error keeps its status, so the client can act on it, as by signing in. The rest are
 * 502.
 */
function refusal({ status }: Reply, body: Record<string, unknown> | undefined): XrpcError {
  const text = (value: unknown, fallback: string) =>
    typeof value === 'string' ? value.slice(0, 500) : fallback
  const isClients = status >= 400 && status < 500 && typeof body?.error === 'string'
  return new XrpcError(
    text(body?.error, 'UpstreamFailure'),
    text(body?.message, 'feed unavailable'),
    isClients ? status : 502,
  )
}
