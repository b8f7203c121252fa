import { BadQuery } from '@skyweir/bsky'
import { isDiskFull, isOutage, isTimeout, SharedSessions } from '@skyweir/db'
import { BadLexicon, ValidationError } from '@skyweir/lexicons'
import { BadToken, XrpcError } from '@skyweir/protocol'
import { BadRequest } from '@skyweir/query'
import { describeError, errorCode, type Log, OperatorError } from '@skyweir/runtime'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { z } from 'zod'

const MAX_MESSAGE_LENGTH = 500

/** Returns the parsed value, or throws the first fault. `where` names the part of the request, as "the body". */
export function parsed<T>(schema: z.ZodType<T>, given: unknown, where: string): T {
  const { data, error } = schema.safeParse(given)
  const issue = error?.issues[0]
  if (issue) {
    // Zod's message may quote the request, such as every unknown key, so its length is limited.
    const message = `${[where, ...issue.path].join(', at ')}: ${issue.message}`
    throw new XrpcError('InvalidRequest', message.slice(0, MAX_MESSAGE_LENGTH))
  }
  return data as T
}

export function errorHandler(log: Log) {
  return (cause: unknown, request: FastifyRequest, reply: FastifyReply) => {
    const { status, error, message } = toXrpcError(cause)
    if (status >= 500 && !(cause instanceof XrpcError))
      log.error({ url: request.url, error: describeError(cause) }, 'request failed')
    if (status === 401) reply.header('www-authenticate', 'Bearer')
    const where = cause instanceof BadLexicon && { file: cause.file, path: cause.path, reason: cause.reason }
    return reply.code(status).send({ error, message, ...where })
  }
}

/** The error to send to a client. An unexpected error becomes a plain 500, which hides its message. */
export function toXrpcError(error: unknown): XrpcError {
  if (error instanceof XrpcError) return error
  if (error instanceof BadQuery) return new XrpcError('BadQueryString', error.message)
  if (error instanceof BadToken) return new XrpcError(error.error, error.message, 401)
  if (error instanceof BadLexicon) return new XrpcError('InvalidLexicon', error.message)
  if (error instanceof ValidationError || error instanceof BadRequest || error instanceof OperatorError)
    return new XrpcError('InvalidRequest', error.message)
  if (error instanceof Error && errorCode(error)?.startsWith('FST_ERR_CTP')) {
    const isLarge = errorCode(error) === 'FST_ERR_CTP_BODY_TOO_LARGE'
    return isLarge
      ? new XrpcError('PayloadTooLarge', error.message, 413)
      : new XrpcError('InvalidRequest', error.message)
  }
  if (isTimeout(error)) return new XrpcError('NotEnoughResources', 'The query took too long', 503)
  if (isDiskFull(error)) return new XrpcError('NotEnoughResources', "The database's disk is full", 503)
  if (isOutage(error) || error instanceof SharedSessions)
    return new XrpcError('NotEnoughResources', 'The database cannot be reached', 503)
  return new XrpcError('InternalServerError', 'Internal Server Error', 500)
}
