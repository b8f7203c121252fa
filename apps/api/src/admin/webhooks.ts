import type { IngestContext } from '@skyweir/indexer'
import { notFound } from '@skyweir/protocol'
import {
  addWebhook,
  deleteDeadLetters,
  deleteWebhook,
  listDeadLetters,
  listWebhooks,
  pauseWebhook,
  replayDeadLetters,
  replayWebhook,
  webhookSpec,
} from '@skyweir/webhooks'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { z } from 'zod'
import { parseBody, parseJson } from './body.ts'

type Route = { Params: { id: string }; Querystring: { after?: string } }

const replay = z.strictObject({ cursor: z.int().min(0) })

export function webhookRoutes(admin: FastifyInstance, { db, settings }: IngestContext): void {
  async function find(id: string) {
    const [webhook] = id.includes('\0') ? [] : await listWebhooks(db, id)
    if (!webhook) throw notFound('There is no such webhook')
    return webhook
  }
  /** Adds a route on one webhook. If `handle` returns nothing, the response is the webhook's new state. */
  const route = (
    method: 'GET' | 'POST' | 'DELETE',
    path: string,
    handle: (id: string, request: FastifyRequest<Route>) => Promise<unknown>,
  ) =>
    admin.route<Route>({
      method,
      url: `/webhooks/:id${path}`,
      async handler(request) {
        const { id } = await find(request.params.id)
        return (await handle(id, request)) ?? find(id)
      },
    })

  admin.get('/webhooks', async () => ({ webhooks: await listWebhooks(db) }))
  admin.post('/webhooks', async ({ body }, reply) => {
    const id = await addWebhook(db, parseBody(webhookSpec(settings.ALLOW_PRIVATE_HOSTS), body))
    return reply.code(201).send(await find(id))
  })
  admin.get<Route>('/webhooks/:id', ({ params }) => find(params.id))
  route('DELETE', '', (id) => deleteWebhook(db, id).then(() => ({ id, deleted: true })))
  route('POST', '/pause', (id) => pauseWebhook(db, id, true))
  route('POST', '/resume', (id) => pauseWebhook(db, id, false))
  route('POST', '/replay', (id, { body }) => replayWebhook(db, id, parseBody(replay, body).cursor))
  route('GET', '/dead-letters', async (id, { query: { after = '0' } }) => ({
    deadLetters: await listDeadLetters(db, id, parseJson(z.int(), String(after), 'after')),
  }))
  route('POST', '/dead-letters/replay', (id) => replayDeadLetters(db, id))
  route('DELETE', '/dead-letters', (id) => deleteDeadLetters(db, id))
}
