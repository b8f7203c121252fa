export { Deliveries } from './deliveries.ts'
export * from './manage.ts'
export { webhookSpec } from './spec.ts'
