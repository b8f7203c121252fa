import { XrpcError } from '@skyweir/protocol'
import type { FastifyInstance } from 'fastify'
import type { ApiContext } from '../context.ts'
import { errorHandler } from '../errors.ts'
import { failureRoutes } from './failures.ts'
import { filterRoutes } from './filter.ts'
import { labelRoutes } from './labels.ts'
import { lexiconRoutes } from './lexicons.ts'
import { lookupRoute } from './lookup.ts'
import { repoRoutes } from './repos.ts'
import { sourceRoutes } from './sources.ts'
import { isAdmin } from './token.ts'
import { trackRoute } from './track.ts'
import { viewerRoutes } from './viewers.ts'
import { webhookRoutes } from './webhooks.ts'

const MAX_BODY_BYTES = 10_000_000

export async function adminRoutes(
  admin: FastifyInstance,
  { api, token }: { api: ApiContext; token: string },
): Promise<void> {
  const { ingest, log } = api

  admin.addHook('onRequest', async (request) => {
    const given = /^Bearer +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1] ?? ''
    if (isAdmin(given, token)) return

    throw new XrpcError('AuthenticationRequired', 'Send the admin token as "Authorization: Bearer …"', 401)
  })
  // Content-Type is ignored, since `curl -d` labels JSON as a form. Each route parses the raw bytes itself.
  admin.removeAllContentTypeParsers()
  admin.addContentTypeParser('*', { parseAs: 'buffer', bodyLimit: MAX_BODY_BYTES }, (_request, body, done) =>
    done(null, body),
  )
  admin.setErrorHandler(errorHandler(log))
  const { db } = ingest.context
  filterRoutes(admin, db)
  repoRoutes(admin, ingest)
  trackRoute(admin, ingest)
  viewerRoutes(admin, ingest)
  lexiconRoutes(admin, ingest)
  labelRoutes(admin, api)
  failureRoutes(admin, ingest.context)
  lookupRoute(admin, db)
  sourceRoutes(admin, ingest.context)
  webhookRoutes(admin, ingest.context)
}
