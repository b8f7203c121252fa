import { createHmac } from 'node:crypto'
import type { Target } from '@skyweir/labels'
import { type Http, NotYet } from '@skyweir/network'
import { describeError } from '@skyweir/runtime'
import { SECRET_PREFIX, type Spec } from './spec.ts'

const TIMEOUT_MS = 15_000
const MAX_REPLY_BYTES = 10_000_000

/** These statuses say that the endpoint is away, and nothing about the event, so it is tried without limit. */
const AWAY = { statuses: [408, 425, 502, 503, 504], tries: Number.POSITIVE_INFINITY }
/** These may be the endpoint's fault, such as a bad deploy, or the event's. Twelve tries take some minutes. */
const DOUBTFUL = { statuses: [401, 403, 404, 405, 410], tries: 12 }
const REJECTED_TRIES = 4

export interface Message {
  timeUs: number
  json: Buffer
  /** The account or record that it reveals, for checking against takedowns. */
  target: Target | undefined
}

export interface Failure {
  error: string
  tries: number
  /** Set where the limiter says how long to wait. */
  waitMs?: number
}

/** One attempt at a delivery, as the Standard Webhooks specification has it. Undefined means that the endpoint accepted it. */
export async function post(
  http: Http,
  id: string,
  spec: Spec,
  messages: Message[],
  signal: AbortSignal,
): Promise<Failure | undefined> {
  const texts = messages.map(({ json }) => json)
  const body = Buffer.from(spec.batchSize === undefined ? texts.join() : `[${texts.join()}]`)
  const times = new Set([messages[0]?.timeUs, messages.at(-1)?.timeUs])
  const messageId = ['msg', id, ...times].join('_')
  const timestamp = Math.floor(Date.now() / 1000)
  const headers = {
    'content-type': 'application/json',
    'webhook-id': messageId,
    'webhook-timestamp': String(timestamp),
    ...(spec.secret && { 'webhook-signature': sign(spec.secret, `${messageId}.${timestamp}.`, body) }),
    ...(spec.bearerToken && { authorization: `Bearer ${spec.bearerToken}` }),
  }
  try {
    // The request does not wait in the limiter (`patienceMs: 0`), since its signed timestamp would grow stale.
    const request = {
      method: 'POST',
      headers,
      body,
      lane: id,
      systemDns: true,
      patienceMs: 0,
      timeoutMs: TIMEOUT_MS,
      maxBytes: MAX_REPLY_BYTES,
      signal,
    }
    const { status } = await http.request(new URL(spec.url), request)
    return status >= 200 && status < 300
      ? undefined
      : { error: `it answered ${status}`, tries: triesFor(status) }
  } catch (error) {
    return {
      error: describeError(error),
      tries: AWAY.tries,
      ...(error instanceof NotYet && { waitMs: error.waitMs }),
    }
  }
}

function triesFor(status: number): number {
  if (AWAY.statuses.includes(status)) return AWAY.tries
  return status < 400 || status >= 500 || DOUBTFUL.statuses.includes(status) ? DOUBTFUL.tries : REJECTED_TRIES
}

function sign(secret: string, prefix: string, body: Buffer): string {
  const key = secret.startsWith(SECRET_PREFIX)
    ? Buffer.from(secret.slice(SECRET_PREFIX.length), 'base64')
    : secret
  return `v1,${createHmac('sha256', key).update(prefix).update(body).digest('base64')}`
}
