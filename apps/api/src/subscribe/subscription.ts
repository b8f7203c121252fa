import type { Query } from '@skyweir/lexicons'
import type { FastifyRequest } from 'fastify'
import type { Outlet } from './outlet.ts'

export type Route = { Querystring: Query }
export type Feeder = (outlet: Outlet) => Promise<void>

/** Refuses a request by throwing, or returns what will feed its socket. It may add header lines to the upgrade. */
export type Subscription = (request: FastifyRequest<Route>, responseHeaders: string[]) => Promise<Feeder>
