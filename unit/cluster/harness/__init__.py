"""Runs clusters of the real programs, injects faults, and checks what they acknowledged."""
from .cluster import Cluster
from .kv import KvClient, KvError
from .network import NetworkUnavailable
from .node import Node
from .process import BUILD, PATIENCE, SANITIZED, SOURCE, TODAY, Process, Programs, program, wait_for
from .writer import Writer

__all__ = ["BUILD", "PATIENCE", "SANITIZED", "SOURCE", "TODAY", "Cluster", "KvClient", "KvError",
           "NetworkUnavailable", "Node", "Process", "Programs", "Writer", "program", "wait_for"]
