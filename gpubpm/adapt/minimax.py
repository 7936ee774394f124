def level_errors(mesh, function): pass
