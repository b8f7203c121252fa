import { ValidationError } from '@skyweir/lexicons'
import { errorCode } from '@skyweir/runtime'
import { isOutage } from '@skyweir/store'

export class XrpcError extends Error {
  readonly status: number
  readonly error: string

  constructor(error: string, message: string, status = 400) {
    super(message)
    this.error = error
    this.status = status
  }
}

/** What a client is told. It learns nothing of an error that is not its own. */
export function toXrpcError(error: unknown): XrpcError {
  if (error instanceof XrpcError) return error
  if (error instanceof ValidationError) return new XrpcError('InvalidRequest', error.message)
  if (error instanceof Error && errorCode(error)?.startsWith('FST_ERR_CTP')) {
    const isLarge = errorCode(error) === 'FST_ERR_CTP_BODY_TOO_LARGE'
    return isLarge
      ? new XrpcError('PayloadTooLarge', error.message, 413)
      : new XrpcError('InvalidRequest', error.message)
  }
  if (isOutage(error)) return new XrpcError('NotEnoughResources', 'The database cannot be reached', 503)
  return new XrpcError('InternalServerError', 'Internal Server Error', 500)
}
