import { Module } from '@nestjs/common';
import { setupFromModule } from 'pulsebus/nestjs';
import { Signer } from './sign.flow.js';

@Module({ providers: [Signer] })
class ThreadModule {}

export const setup = setupFromModule(ThreadModule);
