import type { IncomingHttpHeaders } from 'node:http'
import type { AppBskyFeedGetFeedSkeleton } from '@atproto/api'
import { generatorView, hydrate } from '@skyweir/bsky'
import { NotYet, parseObject, type Reply } from '@skyweir/network'
import { describeError } from '@skyweir/runtime'
import { XrpcError } from './errors.ts'
import type { Call } from './method.ts'
import { withDid } from './params.ts'

export const GET_SKELETON = 'app.bsky.feed.getFeedSkeleton'

const LIMITS = { maxBytes: 1_000_000, timeoutMs: 10_000, patienceMs: 3000, evenUncounted: true }
const MAX_BRACKETS = 3000

/** A feed's view, and the origin of the service that generates it. */
export async function findGenerator(call: Call, feed: string) {
  const { state, parts } = call
  const uri = await withDid(call, feed)
  await hydrate(state, { described: [uri] })
  const view = generatorView(state, uri)
  if (!view) throw new XrpcError('InvalidRequest', 'could not find feed')
  const origin = await parts.documents.serviceOf(view.did, '#bsky_fg', 'BskyFeedGenerator')
  if (origin === undefined) throw new XrpcError('InvalidRequest', `could not resolve identity: ${view.did}`)
  if (origin === null)
    throw new XrpcError(
      'InvalidRequest',
      `invalid feed generator service details in did document: ${view.did}`,
    )
  return { view, origin }
}

export async function askGenerator(
  call: Call,
  origin: string,
  params: { feed: string; limit: number; cursor?: string },
) {
  const { ingest, log, catalog } = call.parts
  const { feed, limit, cursor } = params
  const url = new URL(
    `${origin}/xrpc/${GET_SKELETON}?${new URLSearchParams({ feed, limit: String(limit), ...(cursor && { cursor }) })}`,
  )
  const reply = await ingest.http.request(url, { ...LIMITS, headers: onwardHeaders(call) }).catch((error) => {
    log.debug({ feed, error: describeError(error) }, 'a feed generator failed')
    if (error instanceof NotYet) call.reply.header('retry-after', Math.ceil(error.waitMs / 1000))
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
  if (language) call.reply.header('content-language', language)
  return body as unknown as AppBskyFeedGetFeedSkeleton.OutputSchema
}

/** A token that is addressed to this AppView goes no further: the generator could use it here. */
function onwardHeaders({ request, onwardTo }: Call): IncomingHttpHeaders {
  const isPassed = (name: string) =>
    /^(accept-language|x-bsky-topics|x-atproto-.*)$/.test(name) || (name === 'authorization' && onwardTo)
  return Object.fromEntries(Object.entries(request.headers).filter(([name]) => isPassed(name)))
}

/** A generator's own 4xx is the client's to act on, such as by signing in. */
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
