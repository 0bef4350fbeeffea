export { dashboard, type DashboardHandler } from './dashboard';
export type { DashboardOptions } from './options';
